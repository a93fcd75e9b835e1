"""Delays that vary in time."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import lmisyn
from lmisyn.synthesis.cli import main

BENCHMARK = {"A": [[-2, 0], [0, -0.9]], "Ad": [[-1, 0], [-1, -1]]}
SAMPLE = Path(__file__).parents[3] / "samples" / "0.2.0" / "margins-varying.json"


@pytest.fixture(scope="module")
def slow():
    return json.loads(SAMPLE.read_text())


def test_order_zero_reaches_the_reciprocally_convex_bound():
    result = lmisyn.margins(BENCHMARK, rate="any", order=0)
    assert result.status == "certified"
    assert 1.86 < result.delay["varying"]["certified"][0] < 1.869


def test_the_default_does_better_and_says_what_it_covers():
    result = lmisyn.margins(BENCHMARK, rate="any")
    assert result.claim.startswith("stable for every delay L(t) that varies in [0, 2.11")
    assert "at any rate; not stable at the constant delay 6.17" in result.claim


def test_a_bound_on_the_rate_allows_more(slow):
    result = lmisyn.margins(BENCHMARK, rate=0.1, box="0:4.7")
    assert result.claim == "stable for every delay L(t) that varies in [0, 4.7] with |dL/dt| ≤ 0.1"
    assert lmisyn.check(slow).status == result.status == "certified"


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.floats(-4, 4))
def test_a_scalar_loop_stays_below_three_halves_in_any_units(decades):
    """Myshkis: x' = −b x(t − L(t)) is stable for all L(t) ≤ h exactly if b h < 3/2."""
    b = 10**decades
    [longest] = lmisyn.margins({"A": 0, "A1": -b}, rate=np.inf).delay["varying"]["certified"]
    assert 1.33 < b * longest < 1.5


def test_a_box_that_only_constant_delays_survive_is_not_found():
    result = lmisyn.margins({"A": 0, "A1": -1}, rate="any", box="0:1.55")
    assert result.status == "not_found" and result.delay["box"]["certified"]
    assert "no proof was found for every delay L(t) that varies in [0, 1.55]" in result.claim
    assert lmisyn.check(result.to_dict() | {"status": "certified"}).status != "certified"


def test_each_delay_has_its_own_range():
    words = ["margins", "delay_margin_example", "--rate", "0.5", "--box", "0:0.2,0:0.1"]
    done = CliRunner().invoke(main, words)
    assert done.exit_code == 0
    assert "vary independently in [0, 0.2] x [0, 0.1] with |dL/dt| ≤ 0.5" in done.output


@pytest.mark.parametrize("change", [{"rate": None}, {"rate": 0.2}, {"certified": [4.8]}])
def test_the_checker_rejects_a_wider_claim(slow, change):
    forged = copy.deepcopy(slow)
    forged["delay"]["varying"] |= change
    assert lmisyn.check(forged).status == "refuted"


def test_the_proof_for_constant_delays_does_not_serve(slow):
    forged = copy.deepcopy(slow)
    del forged["certificate"]["delay.varying"]
    assert lmisyn.check(forged).status == "refuted"


@pytest.mark.parametrize(
    ("loop", "options", "words"),
    [
        ("0.2*exp(-s)/(s+1)", {"rate": 1}, "no dead time"),
        ({"A": 0.5, "B": 1, "C": 0.2, "dt": 1}, {"rate": 1}, "continuous"),
        (BENCHMARK, {"rate": -1}, "at least 0"),
        (BENCHMARK, {"rate": "fast"}, "a number, or 'any'"),
        (BENCHMARK, {"rate": 1, "box": "0:inf"}, "below inf"),
    ],
)
def test_bad_input_is_named(loop, options, words):
    with pytest.raises(lmisyn.InputError, match=words):
        lmisyn.margins(loop, **options)
