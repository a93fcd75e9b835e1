"""Classical and disk margins, against closed forms and python-control, and their checks."""

import math

import control
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import lmisyn
from lmisyn import InputError, margins

CUBIC = math.sqrt(4 ** (2 / 3) - 1)  # where 4/(s + 1)³ crosses over
GRID = np.geomspace(1e-3, 6, 500)  # python-control's own grid for a sampled loop is too short
TWO_LOOPS = "[[2, 0.5], [-1, 3]]/((s+1)^2*(0.2*s+1))"


def figures(loop):
    return [loop[name] for name in ("gain_margin", "phase_crossover", "phase_margin", "crossover")]


@pytest.mark.parametrize(
    ("loop", "expected"),
    [
        ("4/(s+1)^3", [2, 3**0.5, 180 - 3 * math.degrees(math.atan(CUBIC)), CUBIC]),
        ("exp(-s)/s", [math.pi / 2, math.pi / 2, 90 - math.degrees(1), 1]),
        ("2/s", [None, None, 90, 2]),
        ("-0.5/(s+1)", [2, 0, None, None]),
        ("0.5*(1-s)/s", [2, None, 60, 3**-0.5]),  # its pole leaves through infinity
        ({"A": 1, "B": 1, "C": 1, "dt": 0.5}, [2, 2 * math.pi, 60, 2 * math.pi / 3]),
    ],
)
def test_closed_forms(loop, expected):
    result = margins(loop)
    assert result.status == "certified"
    assert figures(result.classical[0]) == pytest.approx(expected)
    assert "Classical margins" in str(result)


def test_a_phase_that_reaches_its_limit_slowly_is_confirmed():
    result = margins("(-0.04*s^2+0.25*s+0.08)/(12*s^2+s)")
    assert result.status == "certified"
    assert result.classical[0]["gain_margin"] == pytest.approx(12 / 0.04)


def test_a_conditionally_stable_loop_has_a_least_gain():
    [loop] = margins("5*(s+1)^2/s^3").classical  # Routh: k > 1/2
    assert (loop["lower_gain_margin"], loop["lower_phase_crossover"]) == pytest.approx((0.1, 1))


@given(st.integers(0, 999), st.sampled_from([None, 0.5]), st.sampled_from([1e-6, 1, 1e6]))
def test_python_control_agrees_in_any_unit_of_time(seed, dt, unit):
    random = np.random.default_rng(seed)
    G = control.ss(control.zpk([], [0, *-random.uniform(0.5, 3, 2)], random.uniform(0.1, 3)))
    G = G.sample(dt) if dt else G
    gain, phase, at_gain, at_phase = control.margin(G.frequency_response(GRID) if dt else G)
    assume(gain > 1.05)
    speed = 1 if dt else unit
    result = margins({"A": G.A / speed, "B": G.B / speed, "C": G.C, "dt": dt and dt * unit})
    expected = [gain, at_gain / unit, phase, at_phase / unit]
    assert figures(result.classical[0]) == pytest.approx(expected, rel=1e-4, abs=0)


def test_each_loop_is_measured_with_the_other_closed():
    s = control.tf("s")
    g = 1 / ((s + 1) ** 2 * (0.2 * s + 1))
    result = margins(TWO_LOOPS)
    for k, (own, other) in enumerate([(2, 3), (3, 2)]):
        L = control.minreal(g * (own + 0.5 * control.feedback(g, other)), verbose=False)
        gain, phase, at_gain, at_phase = control.margin(L)
        assert figures(result.classical[k]) == pytest.approx([gain, at_gain, phase, at_phase], 1e-4)
        peak = np.abs(1 / (1 + L(1j * np.geomspace(0.1, 10, 20_000))) - 0.5).max()
        assert result.disk["loops"][k]["size"] == pytest.approx(1 / peak, rel=1e-4)


@pytest.fixture(scope="module")
def two_loops():
    return margins(TWO_LOOPS)


@pytest.mark.parametrize(
    "edit",
    [
        {"gain_margin": 9.0},
        {"gain_margin": None, "phase_crossover": None},
        {"phase_crossover": 1.0},
        {"lower_gain_margin": 0.5},
        {"phase_margin": 89.0},
        {"phase_margin": None, "crossover": None},
        {"crossover": 3.0},
    ],
)
def test_a_false_classical_figure_is_refuted(two_loops, edit):
    document = two_loops.to_dict()
    document["classical"][1] |= edit
    assert lmisyn.check(document).reason.startswith("classical margins")


@pytest.mark.parametrize("factor", [0.98, 1.02])
def test_a_false_disk_is_refuted_though_its_figures_agree(two_loops, factor):
    document = two_loops.to_dict()
    size = factor * document["disk"]["multiloop"]["size"]
    gains = [(2 - size) / (2 + size), (2 + size) / (2 - size)]
    document["disk"]["multiloop"] |= {"size": size, "gain": gains, "phase": 2 * math.atan(size / 2)}
    assert lmisyn.check(document).reason.startswith("disk margins")


@pytest.mark.parametrize("path", [(), ("classical", 0), ("disk",), ("certificate",), ("phase",)])
def test_an_unknown_field_is_refused(two_loops, path):
    part = document = two_loops.to_dict()
    for step in path:
        part = part[step]
    part["modulus"] = None
    with pytest.raises(InputError, match="unknown field 'modulus'"):
        lmisyn.check(document)


@pytest.mark.parametrize(
    ("loop", "words"),
    [
        ("10*exp(-s)/(5*s+1)", "unstable at this gain, and stable below 0.8502 times it"),
        ("0.5*exp(-0.2*s)/(s-1)", "stable above 2 and below 14.45 times it"),
        ("10/(s+1)^3", "stable below 0.8 times this gain"),
        ("1e5*exp(-100*s)/(s+1)", "no margin is claimed, as stability is not shown"),
    ],
)
def test_an_unstable_loop_is_told_its_stable_gains(loop, words):
    result = margins(loop)
    assert result.status == "refuted"
    assert words in result.claim


@pytest.mark.parametrize("high", [0.7, 0.9])
def test_false_stable_gains_are_not_repeated(high):
    document = margins("10*exp(-s)/(5*s+1)").to_dict() | {"stable_gains": [0, high]}
    assert "stable at other gains" in lmisyn.check(document).reason
