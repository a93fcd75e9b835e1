import numpy as np
import pytest
import sympy
from flint import fmpq_poly
from hypothesis import given
from hypothesis import strategies as st

from lmisyn.iterative.witnesses.design.infeasibility import find_infeasibility
from lmisyn.verify.exact.regions import roots_inside

HIDDEN = {"A": [[2, 0], [1, -1]], "B2": [[0], [1]], "C2": [[1, 1]]}
DOUBLE_INTEGRATOR = {"A": [[0, 1], [0, 0]], "B2": [[0], [1]], "C2": [[1, 0]]}
WASHOUT = {"A": -1, "B2": 1, "C2": -1, "D22": 1}
IMPULSIVE = {"E": [[0, 1], [0, 0]], "A": np.eye(2), "B2": [[1], [0]], "C2": [[1, 1]]}
TYPES = ["unreachable", "unseen", "integrator", "impulse", "coefficient"]

# (plant, family, obstacle, words of the reason, a change to the plant that removes the obstacle)
CASES = [
    (HIDDEN, "static", "unreachable", "s = 2 is unstable", {"B2": [[1e-300], [1]]}),
    (HIDDEN | {"dt": 1}, "pid", "unreachable", "z = 2", {"A": [[0.99, 0], [1, -1]]}),
    (HIDDEN | {"E": np.diag([4, 0])}, "pd", "unreachable", "s = 0.5", {"E": np.diag([-4, 0])}),
    (
        HIDDEN | {"A": np.eye(2), "B2": [[1], [3]]},
        "dynamic",
        "unreachable",
        "s = 1",
        {"A": [[1, 1], [0, 1]]},
    ),
    (DOUBLE_INTEGRATOR | {"C2": [[0, 1]]}, "pd", "unseen", "cannot see", {"C2": [[1e-9, 1]]}),
    (DOUBLE_INTEGRATOR, "static", "coefficient", "try a PD", {"C2": [[1, 1e-9]]}),
    (DOUBLE_INTEGRATOR, "pi", "coefficient", "try a PID", {"A": [[0, 1], [0, -1e-9]]}),
    (
        DOUBLE_INTEGRATOR | {"A": [[1, 1], [0, 1]], "dt": 1},
        "static",
        "coefficient",
        "PD",
        {"A": [[1, 1], [0, 0.9]]},
    ),
    (WASHOUT, "pi", "integrator", "zero at s = 0", {"D22": 1 + 1e-15}),
    (WASHOUT | {"A": 0, "dt": 1}, "pi", "integrator", "zero at z = 1", {"A": -1}),
    ({"A": -1, "B2": 1, "C2": [[1], [2]]}, "pid", "integrator", "more outputs (2)", {"C2": 1}),
    (IMPULSIVE, "static", "impulse", "impulsive mode", {"B2": [[1], [1]]}),
]


def question(designs, plant, family="static", *claims):
    return designs.document(plant, None, *claims, structure={"type": family})


def claimed(document, proof):
    certificate = document["certificate"] | {"infeasible": proof}
    return document | {"status": "infeasible", "certificate": certificate}


@pytest.mark.parametrize(("plant", "family", "obstacle", "words", "cure"), CASES)
def test_an_obstacle_is_proved_and_named(designs, plant, family, obstacle, words, cure):
    document = question(designs, plant, family)
    found = find_infeasibility(document)
    assert found.proof["type"] == obstacle
    assert words in found.reason
    assert designs.status(claimed(document, found.proof)) == "infeasible"
    assert designs.status(claimed(document | {"bound": 1.0}, found.proof)) == "refuted"
    assert designs.proof_fails(claimed(question(designs, plant | cure, family), found.proof))


@pytest.mark.parametrize("family", ["pd", "pid", "dynamic"])
def test_the_double_integrator_is_no_obstacle_to_a_richer_family(designs, family):
    document = question(designs, DOUBLE_INTEGRATOR, family)
    assert find_infeasibility(document) is None
    for obstacle in TYPES:
        assert designs.proof_fails(claimed(document, {"type": obstacle, "vertex": 0}))


def test_states_that_others_drive_are_not_hidden(designs):
    proof = {"type": "unreachable", "vertex": 0, "states": [0]}
    assert designs.proof_fails(claimed(question(designs, HIDDEN | {"A": [[2, 1], [1, -1]]}), proof))


@pytest.mark.parametrize(
    ("real", "name", "blocked", "free"),
    [
        (-1, "decay", 1, 0.999),
        (-1, "radius", 1.414, 1.415),
        (-1, "damping", 0.7072, 0.7071),
        (-1, "damping", 0.71, 0.7071067811865),
        (-1e-7, "damping", 1e-6, 1e-8),
    ],
)
def test_a_stable_hidden_mode_blocks_only_regions_without_it(designs, real, name, blocked, free):
    plant = {
        "A": [[real, 1, 0], [-1, real, 0], [0, 0, 1]],
        "B2": [[0], [0], [1]],
        "C2": [[1, 0, 1]],
    }
    blocking, freeing = (
        question(designs, plant, "static", {"type": "stable", name: level})
        for level in (blocked, free)
    )
    found = find_infeasibility(blocking)
    assert "outside the required pole region" in found.reason
    assert find_infeasibility(freeing) is None
    assert designs.proof_fails(claimed(freeing, found.proof))


def test_a_mode_hidden_only_to_working_precision_gets_no_proof(designs):
    T = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 2)))[0]
    plant = {"A": T @ HIDDEN["A"] @ T.T, "B2": T @ HIDDEN["B2"], "C2": HIDDEN["C2"] @ T.T}
    found = find_infeasibility(question(designs, plant))
    assert found.proof is None
    assert "to working precision" in found.reason


def test_the_blocking_plant_of_a_list_is_named(designs):
    plants = {"vertices": [HIDDEN | {"B2": [[1], [1]]}, HIDDEN], "cover": "listed"}
    document = question(designs, plants, "dynamic")
    proof = find_infeasibility(document).proof
    assert designs.status(claimed(document, proof)) == "infeasible"
    assert designs.proof_fails(claimed(document, proof | {"vertex": 0}))


@given(st.lists(st.tuples(st.integers(-3, 1), st.integers(0, 2)), min_size=1, max_size=3))
def test_the_exact_root_test_agrees_with_known_roots(pairs):
    s = sympy.Symbol("s")
    factors = [(s - a) ** 2 + b**2 if b else s - a for a, b in pairs]
    polynomial = fmpq_poly([int(c) for c in sympy.Poly(sympy.prod(factors)).all_coeffs()[::-1]])
    roots = np.array([complex(*pair) for pair in pairs])
    assert roots_inside(polynomial, "decay", 0.0) == (roots.real < 0).all()
    assert roots_inside(polynomial, "radius", 3.0) == (abs(roots) < 3).all()


@given(st.integers(0, 10**6), st.sampled_from([None, 1.0]))
def test_no_obstacle_is_proved_where_a_gain_is_known(designs, seed, dt):
    random = np.random.default_rng(seed)
    B, C, K = (random.integers(-1, 2, shape) for shape in ((3, 2), (1, 3), (2, 1)))
    stable = np.triu(random.integers(-1, 2, (3, 3)), 1) - np.eye(3) / 2
    document = question(designs, {"A": stable - B @ K @ C, "B2": B, "C2": C, "dt": dt})
    assert find_infeasibility(document) is None
    for obstacle in TYPES:
        assert designs.proof_fails(claimed(document, {"type": obstacle, "vertex": 0}))
