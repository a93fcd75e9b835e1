"""The peak gain of sampled and of uncertain loops."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmisyn

LAG = {"A": 1, "B1": 1, "B2": 1, "C1": 1, "C2": 1}


@pytest.mark.parametrize("method", ["auto", "ilmi", "ccl", "ccp"])
def test_a_sampled_peak_is_minimised_by_every_driver(method):
    # The pole is at 0.5 at best, and the impulse response then sums to 2.
    plant = {**LAG, "A": 1.5, "dt": 1}
    result = lmisyn.design(plant, "peak", max_gain=1, method=method, max_iterations=30)
    assert result.status == "certified"
    assert 2 < result.bound < 2.02


@pytest.mark.parametrize(
    ("plant", "errors", "worst"),
    [
        (LAG, {"uncertainty": {"M": 1, "Na": 3.9}}, 10),  # 1/(s + 0.1), far slower than nominal
        (LAG, {"gain_error": {"kind": "additive", "M": [1], "N": [1]}}, 1 / 3),
        ({**LAG, "A": 5.25, "dt": 1}, {"uncertainty": {"M": 1, "Na": 0.25}}, 2),  # 1/(z − 0.5)
    ],
)
def test_the_bound_is_that_of_the_worst_error(plant, errors, worst):
    result = lmisyn.design(plant, "peak", pattern={"fixed": -5}, max_iterations=12, **errors)
    assert result.status == "certified"
    assert worst < result.bound < 1.01 * worst
    [entry] = result.to_dict()["certificate"]["claims"][0]["witness"]["peak"]
    edits = [{"multipliers": [0.0]}, {"impulse_multipliers": [0.0]}, {"rate": 2 * entry["rate"]}]
    for edit in edits:
        document = result.to_dict()
        document["certificate"]["claims"][0]["witness"]["peak"][0] |= edit
        assert lmisyn.check(document).status == "refuted"


def test_a_tight_robust_limit_is_met():
    options = {"uncertainty": {"M": 1, "Na": 3.5}, "max_gain": 5}  # the least peak gain is 2
    assert lmisyn.design(LAG, "stabilize", limits=lmisyn.Peak(2.1), **options).status == "certified"


@settings(max_examples=4)
@given(seed=st.integers(0, 1000), uncertain=st.booleans())
def test_no_impulse_response_sums_to_the_bound(seed, uncertain, random_plant):
    G, rng = random_plant(seed, dt=0.1), np.random.default_rng(seed)
    G, M, N = G.replace(A=G.A / 2), 0.02 * rng.normal(size=(3, 1)), rng.normal(size=(1, 3))
    errors = {"uncertainty": {"M": M, "Na": N}} if uncertain else {}
    channel = {"outputs": [0], "pattern": {"fixed": 0}, "max_iterations": 8}
    result = lmisyn.design(G, "peak", **channel, **errors)
    assert result.status == "certified"
    for delta in (-1, 1) if uncertain else (0,):
        powers = (np.linalg.matrix_power(G.A + delta * M @ N, k) for k in range(100))
        response = [G.D11[0], *(G.C1[0] @ power @ G.B1 for power in powers)]
        assert np.linalg.norm(response, axis=1).sum() < result.bound
