"""A user's own LMI, from PICOS, CVXPY and SDPA files."""

import json
from fractions import Fraction

import control
import cvxpy as cp
import numpy as np
import picos
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import lmisyn
from lmisyn import InputError, solve

TANKS = np.array([[-0.3, 0.1, 0.2], [0.1, -0.4, 0.3], [0.2, 0.3, -0.5]])
SDPA = "2\n2\n2 -1\n1 1\n0 1 1 2 -1\n1 1 1 1 1\n2 1 2 2 1\n0 2 1 1 2\n1 2 1 1 1\n"  # 2 + 1/2


def lyapunov(A, least=0.0):
    P, A = picos.SymmetricVariable("P", len(A)), picos.Constant(np.array(A, dtype=float))
    return [P >> least * np.eye(P.shape[0]), A.T * P + P * A << 0]


@pytest.mark.parametrize(
    "A",
    [[[0, 1], [-2, -1]], [[-1e-9, 1], [0, -1]], np.diag([-3e12, -2e12]), [[0, 1e8], [-2e-8, -1]]],
    ids=["plain", "slow", "fast", "scaled"],
)
def test_a_lyapunov_matrix_holds_for_the_numbers_as_typed(A):
    constraints = lyapunov(A)
    result = solve(constraints)
    assert result.status == "certified" and result.bound is None
    [variable] = constraints[0].variables
    assert variable.np == approx(result.values["P"], rel=1e-15)
    P = np.vectorize(Fraction)(result.values["P"])
    PA = P @ np.vectorize(lambda a: Fraction(repr(float(a))))(A)
    for M in (P, -PA - PA.T):
        assert M[0, 0] > 0 and M[0, 0] * M[1, 1] > M[0, 1] ** 2


@pytest.mark.parametrize("least", [0, 1])
@pytest.mark.parametrize(
    "A", [[[0.1, 1], [0, -1]], [[0.1, 1], [-1, 1]], [[0, 1], [2, -1]], [[0, 1], [-1, 0]]]
)
def test_an_unstable_matrix_is_proved_to_have_none(A, least):
    assert solve(lyapunov(A, least)).status == "infeasible"


def test_rounding_never_makes_a_marginal_matrix_stable():
    P, sampled = picos.SymmetricVariable("P", 3), picos.Constant(np.eye(3) + 0.001 * TANKS)
    for constraints in (lyapunov(TANKS), [P >> 0, sampled.T * P * sampled - P << 0]):
        result = solve(constraints)
        assert result.status == "not_found" and "strict=False" in result.notes[0]
    assert not P.valued


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 5), st.sampled_from([-1e-4, 0, 1e-4]))
def test_the_verdict_follows_the_slowest_pole(seed, n, pole):
    rng = np.random.default_rng(seed)
    Q, units = np.linalg.qr(rng.normal(size=(n, n)))[0], 10 ** rng.uniform(-3, 3, n)
    A = Q @ np.diag([pole, *-rng.uniform(0.5, 2, n - 1)]) @ Q.T * units / units[:, None]
    assert solve(lyapunov(A)).ok == (pole < 0)


def test_semidefinite_needs_saying_so():
    constraints = lyapunov([[0, 1], [-4, 0]], 1)
    assert "needs strictness" in solve(constraints).notes[0]
    for strict in (False, [0]):
        P = solve(constraints, strict=strict).values["P"]
        assert (P[0, 0], P[0, 1]) == approx((4 * P[1, 1], 0))


@pytest.mark.parametrize("solver", ["cvxopt", "clarabel"])
@pytest.mark.parametrize("seed", range(3))
def test_the_bounded_real_lemma_brackets_slicots_norm(seed, solver):
    rng = np.random.default_rng(seed)
    A, B, C = (
        rng.normal(size=(4, 4)) - 3 * np.eye(4),
        rng.normal(size=(4, 2)),
        rng.normal(size=(2, 4)),
    )
    P, g, I = cp.Variable((4, 4), PSD=True), cp.Variable(), np.eye(2)
    lmi = cp.bmat([[A.T @ P + P @ A, P @ B, C.T], [B.T @ P, -g * I, 0 * I], [C, 0 * I, -g * I]])
    result = solve(cp.Problem(cp.Minimize(g), [lmi << 0]), solver=solver)
    norm = control.linfnorm(control.ss(A, B, C, 0), tol=1e-12)[0]
    assert norm * (1 - 2e-6) < result.lower_bound < norm < result.bound < norm * (1 + 2e-6)
    assert g.value == approx(result.bound) and np.linalg.eigvalsh(lmi.value).max() < 0


def test_for_a_maximum_the_bounds_swap_sides_and_a_simple_equality_is_exact():
    X, M = cp.Variable((2, 2), PSD=True), np.array([[1, 2], [2, -2]])
    result = solve(cp.Problem(cp.Maximize(cp.trace(M @ X)), [cp.trace(X) == 1]))
    assert 2 - 2e-6 < result.bound < 2 < result.lower_bound < 2 + 2e-6
    assert sum(map(Fraction, X.value.diagonal())) == 1
    assert result.claim.startswith("this point") and "at least 1.99999" in result.claim


def test_equalities_that_no_doubles_meet_are_met_nearby():
    A = np.random.default_rng(0).normal(size=(4, 4)) - 3 * np.eye(4)
    P, problem = picos.SymmetricVariable("P", 4), picos.Problem()
    problem += [P >> 0, picos.Constant(A.T) * P + P * picos.Constant(A) == -np.eye(4)]
    problem.minimize = picos.trace(P)
    result, expected = solve(problem), control.lyap(A.T, np.eye(4))
    assert result.claim.startswith("a point very near")
    assert P.np == approx(expected)
    assert result.lower_bound < np.trace(expected) < result.bound < result.lower_bound + 1e-9


def test_linear_constraints_with_no_interior():
    x = cp.Variable(2)
    result = solve(cp.Problem(cp.Minimize(x[1]), [x[0] >= 1, x[0] <= 1, x[1] >= x[0]]))
    assert x.value[0] == 1 and result.lower_bound <= 1 <= result.bound < 1.00001
    assert solve([x[0] + x[1] == 0.3, 2 * x[0] + 2 * x[1] == 0.6, x >= 0]).status == "certified"
    fixed = solve(cp.Problem(cp.Minimize(x[0]), [x == 1, x[0] >= 0]))
    assert (fixed.lower_bound, fixed.bound) == approx((1, 1))
    assert solve([x[0] == 1, x[0] == 2]).status == "infeasible"
    assert solve([x[0] >= 1, x[0] <= 0.5]).status == "infeasible"


def test_an_infimum_at_infinity_is_approached_and_an_unbounded_objective_named():
    x = cp.Variable(2)
    hyperbola = [cp.bmat([[x[0], 1], [1, x[1]]]) >> 0]
    assert 0 < solve(cp.Problem(cp.Minimize(x[0]), hyperbola)).bound < 1e-9
    for constraints in (hyperbola, [x[1] >= 0]):
        result = solve(cp.Problem(cp.Maximize(x[0]), constraints))
        assert result.lower_bound is None and "no bound" in result.notes[0]


def test_bisection_finds_the_decay_rate():
    P, A = picos.SymmetricVariable("P", 2), picos.Constant([[0, 1], [-2, -1]])

    def decays(rate):
        return [P >> 0, A.T * P + P * A + 2 * rate * P << 0]

    assert 0.5 - 1e-6 < solve(decays, maximise=(0, 10)).bound < 0.5
    assert -0.5 < solve(lambda a: decays(-a), minimise=(-10, 0)).bound < -0.5 + 1e-6
    assert "end of the interval" in solve(decays, maximise=(0, 0.25)).notes[0]
    assert "easy end" in solve(decays, maximise=(1, 2)).notes[0]


def test_an_entrywise_inequality_on_a_symmetric_matrix_gets_a_note():
    assert "entry by entry" in solve([picos.SymmetricVariable("P", 2) >= 0]).notes[0]


X, x = cp.Variable((2, 2), symmetric=True), cp.Variable(2)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        ([x >= 0, np.triu(np.ones(2)) @ X >> 0], {}, r"constraint 1 \(.*\) is not symmetric"),
        ([cp.norm(x) <= 1], {}, "constraint 0 .* is not affine"),
        ([cp.SOC(x[0], x)], {}, "constraint 0 .* unsupported kind SOC"),
        ([abs(picos.RealVariable("y", 2)) <= 1], {}, "constraint 0 .* unsupported kind SOC"),
        ([picos.IntegerVariable("n") >= 1], {}, "variable n must be real"),
        ([cp.Variable(name="z", complex=True) == 1], {}, "z has the unsupported attribute"),
        ([x >= cp.Parameter(name="p")], {}, "parameter p has no value"),
        ([cp.Variable((100, 100)) >= 0], {}, "too large: 10,000 variables"),
        (picos.Problem(), {}, "no variables"),
        (3, {}, "expected a PICOS or CVXPY problem"),
        (lambda t: [x >= t], {}, "a function needs"),
        (lambda t: [x >= t], {"minimise": (1, 0)}, "the end of minimise must be above 1"),
        ([x >= 0], {"strict": [0]}, "is no matrix inequality"),
        ([x >= 0], {"method": "ccp"}, "needs groups"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(problem, options, message):
    with pytest.raises(InputError, match=message):
        solve(problem, **options)


def test_the_command_solves_saves_and_rechecks(cli, saved, tmp_path):
    run = cli("solve", saved("p.dat-s", SDPA), "--json", "--out", out := tmp_path / "p.json")
    answer = json.loads(run.stdout)
    assert (run.exit_code, answer["status"]) == (0, "certified")
    assert answer["x"] == approx([2, 0.5], rel=1e-5)
    assert answer["lower_bound"] < 2.5 < answer["bound"] < answer["lower_bound"] + 3e-6
    assert cli("verify", out).exit_code == 0
    assert "block 2" in lmisyn.report(out)
    assert (
        cli("solve", saved("no.dat-s", "1\n1\n-2\n0\n0 1 1 1 1\n1 1 1 1 1\n1 1 2 2 -1")).exit_code
        == 1
    )
    assert cli("solve", saved("bad.dat-s", SDPA + "1 1")).exit_code == 2


def test_a_bench_sets_each_claim_beside_the_proof(saved, tmp_path):
    saved("p.dat-s", SDPA)
    saved("bad.dat-s", "junk")
    result = lmisyn.bench(tmp_path, solver=["cvxopt", "clarabel"])
    assert [row["outcome"] for row in result.rows] == ["refused", "refused", "done", "done"]
    for row in result.rows[2:]:
        assert row["solver_claims"] == {"optimal": 1} and row["solver_objective"] == approx(2.5)
        assert row["lower_bound"] < 2.5 < row["bound"]
    assert result.status == "verified" and str(result).count(" right") == 2
    assert result.solution(3).x == approx([2, 0.5], rel=1e-5)
    document = result.to_dict()
    document["rows"][2]["bound"] = 2.4
    assert lmisyn.check(document).status == "refuted"
    with pytest.raises(InputError, match="no option of design"):
        lmisyn.bench(tmp_path, "h2")
