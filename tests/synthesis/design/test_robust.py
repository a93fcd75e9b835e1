"""Descriptor plants, uncertainty, gain errors and sets of plants."""

import control
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import lmisyn

SCALAR = {"A": 1, "B1": 1, "B2": 1, "C1": 1, "C2": 1}
some_drivers = pytest.mark.parametrize("method", ["auto", "ilmi", "ccl", "ccp"])


def hinf(p, K):
    E = np.eye(p.states) if p.E is None else p.E
    A, B = np.linalg.solve(E, p.A + p.B2 @ K @ p.C2), np.linalg.solve(E, p.B1 + p.B2 @ K @ p.D21)
    assert np.linalg.eigvals(A).real.max() < 0
    return control.linfnorm(control.ss(A, B, p.C1 + p.D12 @ K @ p.C2, p.D11 + p.D12 @ K @ p.D21))[0]


def contraction(rng, rows, columns):
    F = rng.normal(size=(rows, columns))
    return F / np.linalg.norm(F, 2)


@pytest.mark.parametrize("objective", ["hinf", "h2"])
def test_trivial_extensions_match_the_plain_problem(objective):
    p = lmisyn.load_plant("nn17")
    T = np.array([[2.0, 1, 0], [0, 1, 0], [1, 0, 4]])
    variants = [
        (p.replace(E=T, A=T @ p.A, B1=T @ p.B1, B2=T @ p.B2), {}),
        ([p], {"cover": "hull"}),
        ([p, p], {}),
        (p, {"uncertainty": {"M": np.zeros((3, 1)), "Na": np.zeros((1, 3))}}),
    ]
    plain = lmisyn.design(p, objective, max_iterations=300).achieved
    for plant, options in variants:
        result = lmisyn.design(plant, objective, max_iterations=1000, **options)
        assert result.status == "certified"
        assert result.bound == pytest.approx(plain, rel=0.01)


@some_drivers
@pytest.mark.parametrize("controller", ["static", "pid"])
def test_an_impulsive_plant_is_made_admissible(controller, method):
    E, A = np.diag([1.0, 1, 0]), np.array([[1.0, 0, 0], [1, -1, 1], [0, 1, 0]])
    B, C = np.array([[1.0, 0], [0, 0], [0, 1]]), np.array([[1.0, 0, 0], [0, 0, 1]])
    plant = {"E": E, "A": A, "B": B, "C": C}
    assert lmisyn.admissibility(plant).outcome == "impulsive"
    result = lmisyn.design(plant, controller=controller, method=method)
    assert result.status == "certified"
    if controller == "static":
        poles = scipy.linalg.eigvals(A + B @ result.controller.K @ C, E)
        finite = poles[np.abs(poles) < 1e9]
        assert len(finite) == 2
        assert finite.real.max() < 0


@pytest.mark.parametrize(("objective", "best"), [("hinf", 0.25), ("h2", 8**-0.5)])
def test_an_algebraic_copy_of_the_state_changes_nothing(objective, best):
    plant = {"E": [[1, 0], [0, 0]], "A": [[1, 0], [1, -1]], "B1": [1, 0], "B2": [1, 0]}
    result = lmisyn.design({**plant, "C1": [0, 1], "C2": [0, 1]}, objective, max_gain=5)
    assert result.status == "certified"
    assert result.achieved == pytest.approx(best, rel=1e-3)


def test_an_ideal_derivative_may_read_an_algebraic_variable():
    """A double integrator whose position is measured through 0 = x1 − x3 needs the derivative."""
    E, A = np.diag([1.0, 1, 0]), np.array([[0.0, 1, 0], [0, 0, 0], [1, 0, -1]])
    plant = {"E": E, "A": A, "B1": [0, 1, 0], "B2": [0, 1, 0], "C1": [1, 0, 0], "C2": [0, 0, 1]}
    result = lmisyn.design(plant, "h2", controller="pd", max_gain=2)
    assert result.status == "certified"
    assert result.achieved == pytest.approx(8**-0.5, rel=1e-3)  # of 1/(s² + 2s + 2)


def test_a_differentiated_disturbance_matters_to_a_norm_but_not_to_stability():
    plant = {"E": [[1, 0], [0, 0]], "A": [[1, 0], [1, -1]], "B1": [0, 1], "B2": [1, 0]}
    plant |= {"C1": [1, 0], "C2": [0, 1], "D12": 1}
    assert lmisyn.design(plant, "stabilize", controller="pd").status == "certified"
    result = lmisyn.design(plant, "hinf", controller="pd")
    assert result.status == "not_found"
    assert "try tau" in result.notes[0]


@some_drivers
@pytest.mark.parametrize(
    ("options", "worst"),
    [
        ({"uncertainty": {"M": 1, "Na": 2}}, 1 / 2),
        ({"uncertainty": {"M": 1, "Nb2": 0.2}}, 1 / 3),
        ({"gain_error": {"kind": "additive", "M": [1], "N": [2]}}, 1 / 2),
        ({"gain_error": {"kind": "multiplicative", "M": [0.2], "N": [1]}}, 1 / 3),
        ({"gain_error": {"kind": "multiplicative", "side": "output", "M": [0.2], "N": [1]}}, 1 / 3),
    ],
)
def test_the_worst_case_of_a_scalar_plant(options, worst, method):
    result = lmisyn.design(SCALAR, max_gain=5, method=method, level=1.02 * worst, **options)
    assert result.status == "certified"
    assert worst <= result.bound <= 1.02 * worst


def test_too_much_uncertainty_is_never_a_success():
    result = lmisyn.design(SCALAR, "stabilize", uncertainty={"M": 1, "Nb2": 1.5}, max_iterations=40)
    assert result.status == "not_found"


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_no_certified_design_fails_at_an_admissible_plant_error(random_plant, seed):
    p, rng = random_plant(seed), np.random.default_rng(seed)
    M = 0.1 * rng.normal(size=(3, 2))
    N = {
        k: 0.3 * rng.normal(size=(2, n)) for k, n in {"Ne": 3, "Na": 3, "Nb1": 2, "Nb2": 2}.items()
    }
    result = lmisyn.design(p, uncertainty={"M": M, **N}, max_gain=10, max_iterations=300)
    assert result.status == "certified"
    for _ in range(20):
        dE, dA, dB1, dB2 = (M @ F @ n for F in [contraction(rng, 2, 2)] for n in N.values())
        perturbed = p.replace(E=np.eye(3) + dE, A=p.A + dA, B1=p.B1 + dB1, B2=p.B2 + dB2)
        assert hinf(perturbed, result.controller.K) <= result.bound


@settings(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from(["additive", "input", "output"]))
def test_no_certified_pid_fails_at_an_admissible_gain_error(
    random_plant, reference_norm, seed, form
):
    from dataclasses import replace
    from types import SimpleNamespace

    p, rng = random_plant(seed), np.random.default_rng(seed)
    M, N = 0.1 * rng.normal(size=(2, 3, 2, 2))
    kind = {"kind": form} if form == "additive" else {"kind": "multiplicative", "side": form}
    options = {"controller": "pid", "tau": 0.2, "max_gain": 5, "max_iterations": 300}
    result = lmisyn.design(p, gain_error={**kind, "M": M, "N": N}, **options)
    assert result.status == "certified"
    for _ in range(8):
        gains = {}
        for name, left, right in zip(("Kp", "Ki", "Kd"), M, N, strict=True):
            K, error = getattr(result.controller, name), left @ contraction(rng, 2, 2) @ right
            gains[name] = K + {"additive": error, "input": K @ error, "output": error @ K}[form]
        drifted = SimpleNamespace(controller=replace(result.controller, **gains))
        assert reference_norm(p, drifted) <= result.bound


@pytest.mark.parametrize("lyapunov", ["common", "dependent"])
@pytest.mark.parametrize("varied", [("A", "B2"), ("A", "B2", "C2")])
def test_a_hull_holds_between_its_vertices(random_plant, varied, lyapunov):
    p, rng = random_plant(1), np.random.default_rng(0)
    changes = [{k: 0.05 * rng.normal(size=getattr(p, k).shape) for k in varied} for _ in "ab"]

    def mixed(t):
        return p.replace(
            **{k: getattr(p, k) + t * changes[0][k] + (1 - t) * changes[1][k] for k in varied}
        )

    result = lmisyn.design([mixed(0), mixed(1)], lyapunov=lyapunov, max_gain=5, max_iterations=40)
    assert result.status == "certified"
    assert "hull of 2 plants" in result.claim
    assert max(hinf(mixed(t), result.controller.K) for t in np.linspace(0, 1, 21)) <= result.bound


def test_a_list_is_not_its_hull():
    # Each vertex is stable, and their mean has an eigenvalue at 1 that no gain can move.
    rest = {"B": [0, 0, 1], "C": [0, 0, 1]}
    plants = [{"A": [[-1, a, 0], [4 - a, -1, 0], [0, 0, 1]], **rest} for a in (0, 4)]
    listed = lmisyn.design(plants)
    assert listed.status == "certified"
    assert "not their hull" in listed.claim
    assert not lmisyn.design(plants, cover="hull", max_iterations=40).ok


def test_the_fastest_decay_is_that_of_the_worst_plant():
    result = lmisyn.design(SCALAR, "decay", max_gain=5, uncertainty={"M": 1, "Na": 2})
    assert result.status == "certified"
    assert 1.9 < result.to_dict()["certificate"]["claims"][0]["decay"] <= 2
