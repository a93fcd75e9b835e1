"""Plant uncertainty, gain errors and hulls. The perturbed plants are rebuilt here, one by one."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lmisyn.iterative.budget import Budget
from lmisyn.problems.io import catalogue
from lmisyn.verify.claims.design import closed_loop
from lmisyn.verify.numeric.norms import System, h2_norm, hinf_norm, peak_norm

FIRST_ORDER = {"A": 1, "B1": 1, "B2": 1, "C1": 1, "C2": 1}
# Each is stable, and their midpoint has the poles 1 and −3.
SHEARS = [
    {"A": A, "B2": [[0], [0]], "C2": [[0, 0]]} for A in ([[-1, 4], [0, -1]], [[-1, 0], [4, -1]])
]
FORMS = {
    "additive": {"kind": "additive"},
    "input": {"kind": "multiplicative", "side": "input"},
    "output": {"kind": "multiplicative", "side": "output"},
}
seeds, steps = st.integers(0, 10**6), st.sampled_from([None, 0.1])


def contraction(random, rows, columns):
    U, _, Vt = np.linalg.svd(random.normal(size=(rows, columns)), full_matrices=False)
    return U @ Vt * random.choice([1.0, random.random()])


def assert_within_bound(designs, document, plant, controller):
    loop = System(*closed_loop(designs.document(plant, controller)), plant["dt"])
    norms = {"hinf": lambda *loop: hinf_norm(*loop).value, "h2": h2_norm, "peak": peak_norm}
    assert loop.is_stable()
    if document["bound"] is not None:
        assert norms[document["objective"]](*loop) < document["bound"]


@pytest.mark.parametrize(("norm", "worst"), [("hinf", 1.0), ("h2", 0.5**0.5)])
def test_a_pole_in_an_interval(designs, norm, worst):
    """The loop is 1/(s + 2 − δ)."""
    document = designs.certified(FIRST_ORDER, -3, norm, uncertainty={"M": 1, "Na": 1})
    assert document["achieved"] == pytest.approx(worst)
    assert worst < document["bound"] < 1.01 * worst
    assert designs.proof_fails(designs.edited(document, "uncertainty.M", [[1.1]]))
    multipliers = f"certificate.claims.0.witness.{norm}.0.multipliers"
    for change in (np.negative, np.zeros_like):
        assert designs.proof_fails(designs.edited(document, multipliers, change))


def test_the_search_finds_a_destabilising_error_that_samples_miss(designs):
    n = 4
    plant = {"A": -np.eye(n), "B2": np.zeros((n, 1)), "C2": np.zeros((1, n))}
    sizes = np.diag([1.001, 0.5, 0.5, 0.5])
    document = designs.judged(plant, 0, uncertainty={"M": sizes, "Na": np.eye(n)})
    assert document["measured"]["samples"]["percent_stable"] == 100
    assert document["achieved"] == pytest.approx(0.001, rel=0.05)
    assert document["status"] == "not_found"


def test_no_uncertainty_and_one_vertex_match_the_plain_problem(designs, random_plant):
    G, K = random_plant(0)
    bound = designs.certified(G, K, "hinf")["bound"]
    none = {"M": np.zeros((3, 1)), "Na": np.zeros((1, 3))}
    for document in (
        designs.certified(G, K, "hinf", uncertainty=none),
        designs.certified({"vertices": [G], "cover": "hull"}, K, "hinf"),
        designs.certified({"vertices": [G, G], "cover": "hull"}, K, "hinf"),
        designs.certified(G | {"E": np.eye(3)}, K, "hinf"),
    ):
        assert document["bound"] == pytest.approx(bound, rel=0.01)


def test_sample_statistics_of_a_gain_error(designs):
    """The norm is 1/(2 − δ): for a uniform δ its mean is ln(3)/2 and its mean square 1/3."""
    error = {"kind": "additive", "M": [[[1]]], "N": [[[1]]]}
    document = designs.certified(FIRST_ORDER, -3, "hinf", gain_error=error)
    samples, mean = document["measured"]["samples"], np.log(3) / 2
    assert (samples["count"], samples["percent_stable"]) == (100, 100)
    assert 1 / 3 <= samples["best"] < samples["worst"] <= document["achieved"] == pytest.approx(1)
    assert samples["mean"] == pytest.approx(mean, abs=0.05)
    assert samples["deviation"] == pytest.approx((1 / 3 - mean**2) ** 0.5, abs=0.04)
    for name, value in (("worst", 0.4), ("worst", 2.0), ("percent_stable", 90)):
        assert (
            designs.status(designs.edited(document, f"measured.samples.{name}", value)) == "refuted"
        )
    assert designs.proof_fails(designs.edited(document, "gain_error.N", [[[1.1]]]))


def test_sample_statistics_match_lius_table_6(designs):
    """Their nominal PID for NN17 over 50 additive errors: 12.889 to 18.139, 15.419 ± 1.3094."""
    plant, error = (
        json.loads(catalogue.path(name).read_text()) for name in ("nn17", "nn17_additive_error")
    )
    gains = {"Kp": [-0.071856, 0.94713], "Ki": [-0.48832, 4.5877], "Kd": [0.33505, 3.3998]}
    pid = {"type": "pid", "tau": 0.015915} | {name: np.c_[K] for name, K in gains.items()}
    document = designs.certified(plant, pid, "hinf", gain_error=error)
    samples = document["measured"]["samples"]
    figures = [samples[name] for name in ("best", "worst", "mean", "deviation")]
    assert figures == pytest.approx([12.889, 18.139, 15.419, 1.3094], rel=0.1)
    assert 18.139 < document["achieved"] < document["bound"]


def test_the_share_of_stable_samples_of_a_fragile_gain(designs):
    error = {"kind": "additive", "M": [[[4]]], "N": [[[1]]]}
    document = designs.judged(FIRST_ORDER, -3, "hinf", gain_error=error)
    assert document["status"] == "not_found"
    assert document["measured"]["samples"]["percent_stable"] == pytest.approx(75, abs=10)


def test_a_list_does_not_cover_its_hull(designs):
    listed = designs.certified({"vertices": SHEARS, "cover": "listed"}, 0)
    assert designs.proof_fails(designs.edited(listed, "plant.cover", "hull"))
    hull = designs.judged({"vertices": SHEARS, "cover": "hull"}, 0)
    assert (hull["status"], hull["achieved"]) == ("not_found", pytest.approx(1))


def test_a_hull_without_a_common_lyapunov_matrix(designs):
    """Stiffness from 1 to 9 with light damping: stable if constant, but not if it may vary."""
    springs = [SHEARS[0] | {"A": [[0, 1], [-k, -0.2]]} for k in (1, 9)]
    hull = {"vertices": springs, "cover": "hull"}
    document = designs.certified(hull, 0)
    assert designs.proof_fails(designs.edited(document, "plant.lyapunov", "common"))
    assert designs.judged(hull | {"lyapunov": "common"}, 0)["status"] == "verified"


def test_a_common_lyapunov_matrix(designs):
    hull = {
        "vertices": [FIRST_ORDER, FIRST_ORDER | {"A": 0}],
        "cover": "hull",
        "lyapunov": "common",
    }
    document = designs.certified(hull, -3, "hinf")
    first, second = document["certificate"]["claims"][0]["witness"]["hinf"]
    assert first == second
    assert document["bound"] == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("gain_error", [None, {"kind": "additive", "M": [[[0.5]]], "N": [[[1]]]}])
def test_a_hull_is_proved_even_with_no_time_for_a_solver(designs, gain_error):
    plants = [FIRST_ORDER | {"A": a, "C1": c} for a, c in ((1, 1), (0, 1), (0, 0.9))]
    hull = {"vertices": plants, "cover": "hull"}
    document = designs.certified(hull, -3, "hinf", gain_error=gain_error, budget=Budget(0))
    assert document["achieved"] == pytest.approx(1 / 1.5 if gain_error else 1 / 2)
    assert document["bound"] < 1.5 * document["achieved"]


def test_a_loop_that_is_quadratic_over_the_hull(designs):
    """B2 and C2 change sign together, so both ends have the pole −2 and the middle has 1."""
    hull = {"vertices": [FIRST_ORDER, FIRST_ORDER | {"B2": -1, "C2": -1}], "cover": "hull"}
    claim = {"type": "stable", "witness": {"decay": [{"P": [[1]]}] * 3}}
    assert designs.proof_fails(designs.document(hull, -3, claim))
    hull["vertices"][1] = FIRST_ORDER | {"B2": 2, "C2": 2}
    assert designs.certified(hull, -3, "hinf")["bound"] == pytest.approx(0.5, rel=0.01)


def test_a_derivative_that_makes_e_singular_is_ill_posed(designs):
    """Kd C2 B2 = 1 breaks the book's Condition 7.1."""
    plants = [{"A": [[-1, 1], [1, -3]], "B2": [[1], [b]], "C2": [[1, 0]]} for b in (1, 2)]
    pd = {"type": "pd", "Kp": 0, "Ki": 0, "Kd": 1}
    for plant in (plants[0], {"vertices": plants, "cover": "hull"}):
        document = designs.judged(plant, pd)
        assert document["status"] == "not_found"
        assert "invertible" in document["notes"][0]


def test_a_peak_proof_over_a_hull_needs_one_rate(designs):
    hull = {"vertices": [FIRST_ORDER, FIRST_ORDER | {"A": 0}], "cover": "hull"}
    document = designs.certified(hull, -3, "peak")
    assert document["bound"] == pytest.approx(0.5, rel=0.01)
    rate = "certificate.claims.0.witness.peak.1.rate"
    assert designs.proof_fails(designs.edited(document, rate, lambda old: old * (1 + 1e-9)))


@pytest.mark.parametrize("objective", ["stable", "hinf", "h2"])
@settings(max_examples=3)
@given(seed=seeds, dt=steps)
def test_no_plant_error_beats_a_certificate(designs, random_plant, objective, seed, dt):
    G, K = random_plant(seed, dt=dt, direct=objective != "h2" or dt is not None)
    random = np.random.default_rng(seed)
    changed = {"Ne": "E", "Na": "A", "Nb1": "B1", "Nb2": "B2"}
    G["E"], M = np.eye(3), 0.03 * random.normal(size=(3, 2))
    errors = {name: random.normal(size=(2, G[block].shape[1])) for name, block in changed.items()}
    document = designs.certified(G, K, objective, uncertainty={"M": M, **errors})
    for _ in range(10):
        delta = M @ contraction(random, 2, 2)
        plant = G | {block: G[block] + delta @ errors[name] for name, block in changed.items()}
        assert_within_bound(designs, document, plant, K)


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=3)
@given(seed=seeds, tau=st.sampled_from([None, 0.1]), dt=steps)
def test_no_gain_error_beats_a_certificate(designs, random_plant, form, seed, tau, dt):
    G, K = random_plant(seed, dt=dt, direct=tau is not None)
    random = np.random.default_rng(seed)
    gains = {"Kp": K, "Ki": 0 * K, "Kd": K.T / 10}
    size = 0.002 if form == "additive" else 0.2
    M, N = size * random.normal(size=(2, 2, 1)), random.normal(size=(2, 2, 2))
    pd = {"type": "pd", "tau": tau, **gains}
    document = designs.certified(G, pd, "hinf", gain_error=FORMS[form] | {"M": M, "N": N})
    for _ in range(10):
        moved = {}
        for i, name in enumerate(("Kp", "Kd")):
            error, K = M[i] @ contraction(random, 1, 2) @ N[i], gains[name]
            moved[name] = K + {"additive": error, "input": K @ error, "output": error @ K}[form]
        assert_within_bound(designs, document, G, pd | moved)


@pytest.mark.parametrize("objective", ["stable", "hinf", "h2"])
@settings(max_examples=3)
@given(seed=seeds, dt=steps)
def test_no_mixture_beats_a_certificate(designs, random_plant, objective, seed, dt):
    G, K = random_plant(seed, states=2, dt=dt, direct=False)
    random = np.random.default_rng(seed)
    H = {name: G[name] + 0.05 * random.normal(size=(2, 2)) for name in ("A", "B1", "B2", "C2")}
    document = designs.certified({"vertices": [G, G | H], "cover": "hull"}, K, objective)
    for t in random.random(8):
        mixture = G | {name: t * G[name] + (1 - t) * H[name] for name in H}
        assert_within_bound(designs, document, mixture, K)
