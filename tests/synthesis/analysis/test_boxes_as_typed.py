"""Margins and gain ranges claim only what holds of the numbers as typed."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmisyn
from lmisyn import margins, ranges

TANKS = {
    "A": [[-0.3, 0.1, 0.2], [0.1, -0.4, 0.3], [0.2, 0.3, -0.5]],
    "B": [[1], [-1], [0]],
    "C": [[1, 0, 0]],
}
IMPULSIVE = {
    "E": np.diag([1, 0, 0]),
    "A": [[-1, 1, 0], [1, 0.1, 0.3], [0, 0.3, 0.9]],
    "B": [[1], [0], [0]],
    "C": [[1, 0, 0]],
}
BOTH = pytest.mark.parametrize("analyse", [margins, ranges])


@BOTH
def test_closed_tanks_have_their_mode_named(analyse):
    result = analyse(TANKS)
    assert not result.ok
    assert re.search(r"at s = (0|-?[\d.]+e-1\d),", str(result))


@BOTH
def test_a_plant_that_is_impulsive_as_typed_is_no_success(analyse):
    assert analyse(IMPULSIVE).status == "not_found"


@given(st.integers(0, 999), st.integers(3, 6), st.booleans())
def test_no_closed_tanks_are_called_stable(seed, n, typed):
    flows = np.random.default_rng(seed).uniform(0.1, 1, (n, n)) * (1 - np.eye(n))
    flows = flows.round(2) if typed else flows
    A = flows - np.diag(flows.sum(axis=0))
    A, B, C = A.round(2) if typed else A, np.eye(n, 1) - np.eye(n, 1, -1), np.eye(1, n)
    assert not ranges((A, B, C)).ok
    assert not ranges((A, B, C), box="0.5:1").ok
    assert not margins((A, B, C)).ok
    assert not margins({"A": A, "A1": -B @ C}, box="0.1:0.2").ok


def test_a_box_of_delays_for_closed_tanks_fails_its_check():
    system = {"A": TANKS["A"], "Ad": [[[-1, 0, 0], [1, 0, 0], [0, 0, 0]]]}
    document = margins(system, box="0.1:0.2").to_dict()
    document["delay"]["box"]["counterexample"] = None
    assert lmisyn.check(document).reason.startswith("delay.box is stable")


@BOTH
@pytest.mark.parametrize("slow", [1e-9, 1e-20])
def test_a_truly_slow_mode_is_certified(analyse, slow):
    plant = {"A": np.diag([-slow, -1]), "B": [[0], [1]], "C": [[0, 2]]}
    assert analyse(plant).status == "certified"


def test_a_gain_is_read_as_typed():
    """As doubles 0.1 + 0.2 exceeds 0.3. As typed, the pole is at zero for k = 0.1."""
    plant = {"A": [[-0.2, 0.3], [1, -1]], "B": [[1], [0]], "C": [[1, 0]]}
    assert ranges(plant, box="0.1:1").status == "refuted"
    assert ranges(plant, box="0.1000001:1").status == "certified"


def test_a_proof_that_holds_for_the_doubles_alone_is_lowered():
    plant = {"A": [[-0.2, 0.3], [1, -1]], "B": [[1], [0]], "C": [[1, 0]]}
    document = ranges(plant, box="0.2:1").to_dict()
    verdict = lmisyn.check(document | {"ranges": [[0.1, 1]]})
    assert verdict.status == "not_found"
    assert "as typed" in verdict.why_lowered


@pytest.mark.parametrize("lag", [0.7, 3, 7, 11])
def test_rounding_gives_no_margin_to_a_loop_on_the_boundary(lag):
    assert not margins(f"8/({lag}*s+1)^3").ok


def test_a_printed_margin_rounds_to_the_safe_side():
    safe, unsafe = map(float, re.findall(r"0\.\d+", margins("2/s").claim))
    assert 0.9998 * math.pi / 4 < safe < math.pi / 4 < unsafe < 1.00001 * math.pi / 4


@pytest.mark.parametrize(("analyse", "delay"), [(ranges, ""), (margins, ""), (margins, "*exp(-s)")])
def test_a_cancelled_unstable_pole_is_named(analyse, delay):
    assert "unstable pole at s = 1" in analyse(f"(s-1){delay}/((s-1)*(s+2))").notes[0]
