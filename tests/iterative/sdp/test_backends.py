import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lmisyn import InputError
from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Claim, Sdp, Solver
from lmisyn.iterative.sdp.sdpa import to_sdpa

FREE_SOLVERS = ["cvxopt", "clarabel", "qics"]
M = np.array([[2.0, -1, 0.5], [-1, 0, 3], [0.5, 3, 1]])


def largest_eigenvalue(M):
    """Minimise t subject to tI − M ⪰ 0."""
    return Sdp(np.array([1.0]), [np.array([-M, np.eye(len(M))])])


def every_kind_of_constraint():
    """Minimise t + b with tI ⪰ M, [[a, 1], [1, b]] ⪰ 0, a ≤ 4 and c = a + 1."""
    first = np.zeros((5, 3, 3))
    first[0], first[1] = -M, np.eye(3)
    second = np.zeros((5, 2, 2))
    second[0], second[2, 0, 0], second[3, 1, 1] = [[0, 1], [1, 0]], 1, 1
    inequalities, equalities = np.array([[4.0, 0, -1, 0, 0]]), np.array([[1.0, 0, 1, 0, -1]])
    sdp = Sdp(np.array([1.0, 0, 1, 0]), [first, second], inequalities, equalities)
    return sdp, [np.linalg.eigvalsh(M)[-1], 4, 0.25, 5]


@pytest.mark.parametrize("name", FREE_SOLVERS)
@pytest.mark.parametrize("local", [False, True])
def test_point_and_duals_match_the_closed_form(name, local):
    sdp, optimum = every_kind_of_constraint()
    solution = Solver(name).solve(replace(sdp, local=local), tolerance=1e-8)
    top = np.linalg.eigh(M)[1][:, -1]
    assert solution.claim is Claim.OPTIMAL
    assert solution.x == pytest.approx(optimum, abs=1e-4)
    assert solution.duals[0] == pytest.approx(np.outer(top, top), abs=1e-3)
    assert solution.duals[1] == pytest.approx(np.array([[1 / 16, -1 / 4], [-1 / 4, 1]]), abs=1e-3)


@pytest.mark.parametrize("name", FREE_SOLVERS)
@given(seed=st.integers(0, 10**6), size=st.integers(1, 5))
def test_largest_eigenvalue_of_any_matrix(name, seed, size):
    half = np.random.default_rng(seed).normal(size=(size, size))
    solution = Solver(name).solve(largest_eigenvalue(half + half.T))
    assert solution.x[0] == pytest.approx(np.linalg.eigvalsh(half + half.T)[-1], abs=1e-5)


@pytest.mark.parametrize("name", FREE_SOLVERS)
def test_infeasible_and_unbounded_programs_have_no_point(name):
    sdp = largest_eigenvalue(M)
    solver = Solver(name)
    infeasible = solver.solve(Sdp(sdp.cost, sdp.blocks, np.array([[0.0, -1]])))
    unbounded = solver.solve(Sdp(-sdp.cost, sdp.blocks))
    assert (infeasible.x, unbounded.x) == (None, None)
    assert solver.claims == {Claim.INFEASIBLE: 1, Claim.UNBOUNDED: 1}


@pytest.mark.parametrize("name", FREE_SOLVERS)
def test_a_solver_stops_when_its_time_is_up(name):
    class RunsOutDuringTheSolve(Budget):
        remaining = 1e-9
        answers = iter([False])
        spent = property(lambda self: next(self.answers, True))

    solution = Solver(name).solve(largest_eigenvalue(M), RunsOutDuringTheSolve())
    assert solution.claim is Claim.OUT_OF_TIME


@pytest.mark.parametrize("name", FREE_SOLVERS)
def test_broken_data_is_a_claim_and_not_a_crash(name):
    assert Solver(name).solve(largest_eigenvalue(M * np.nan)).claim is not Claim.OPTIMAL


def test_an_unknown_solver_is_named():
    with pytest.raises(InputError, match="did you mean 'clarabel'"):
        Solver("clarabell")


def test_mosek_without_a_licence_says_so(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "absent.lic"))
    with pytest.raises(InputError, match="licence") as refusal:
        Solver("mosek")
    assert "infeasible" not in str(refusal.value)


def test_mosek_reads_the_program_as_we_mean_it():
    """MOSEK measures violations without a licence, which tests all but the solve itself."""
    from lmisyn.iterative.sdp.mosek_backend import fill, mosek

    sdp, optimum = every_kind_of_constraint()

    def violated(x):
        with mosek.Task() as task:
            fill(task, sdp)
            task.putxx(mosek.soltype.itr, list(x))
            return [v > 1e-9 for v in task.getpviolacc(mosek.soltype.itr, [0, 1, 2, 3])]

    assert violated(optimum) == [False] * 4
    assert violated(np.add(optimum, [0, 0, 0, 1])) == [True, False, False, False]
    assert violated(np.add(optimum, [0, 1, 0, 1])) == [False, True, False, False]
    assert violated(np.add(optimum, [-0.01, 0, -0.01, 0])) == [False, False, True, True]


def test_sdpa_text_of_a_small_program():
    sdp = Sdp(np.array([1.0]), [np.array([[[0, 0.1], [0.1, 0]], np.eye(2)])], np.array([[3.0, -1]]))
    assert to_sdpa(sdp).splitlines() == [
        *("1", "2", "2 -1", "1.0"),
        *("0 1 1 2 -0.1", "0 2 1 1 -3.0", "1 1 1 1 1.0", "1 1 2 2 1.0", "1 2 1 1 -1.0"),
    ]


@pytest.mark.skipif(shutil.which("csdp") is None, reason="csdp is not installed")
def test_csdp_solves_the_export(tmp_path):
    sdp, optimum = every_kind_of_constraint()
    (tmp_path / "in.dat-s").write_text(to_sdpa(sdp))
    subprocess.run(["csdp", "in.dat-s", "out"], cwd=tmp_path, check=True, capture_output=True)
    x = np.array((tmp_path / "out").read_text().splitlines()[0].split(), dtype=float)
    assert x == pytest.approx(optimum, abs=1e-4)


def test_a_point_that_is_called_optimal_is_checked(monkeypatch):
    solver, sdp = Solver(), largest_eigenvalue(M)
    good = solver.solve(sdp)
    assert solver.violations == 0
    monkeypatch.setattr(solver, "_attempt", lambda *_, **__: replace(good, x=good.x - 0.01))
    solver.solve(sdp)
    assert (solver.claims, solver.violations) == ({Claim.OPTIMAL: 2}, 1)
