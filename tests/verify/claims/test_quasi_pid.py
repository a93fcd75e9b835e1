import json
from pathlib import Path

import numpy as np
import pytest

from lmisyn import check, load
from lmisyn.synthesis.results.output import plain

SAMPLE = Path(__file__).parents[2] / "samples/quasi-pid-format-1.json"


def document(plant, gains, **claim):
    controller = {"type": "quasi-pid", "sign": "u = K (r - y)", **gains}
    certificate = {"claims": [{"type": "stable", **claim}]}
    head = {"format": 1, "kind": "quasi-pid"}
    return plain({**head, "plant": plant, "controller": controller, "certificate": certificate})


def scalar(A, C, Kp, Kd, **claim):
    """(1 + Kd C) x' = (A − Kp C) x, beside a z that decays by itself."""
    gains = {"Kp": [[Kp]], "Ki": [[0]], "Kd": [[Kd]], "D": [[1]]}
    return document({"A": [[A]], "B2": [[1]], "C2": [[C]]}, gains, **claim)


def test_the_frozen_sample_keeps_its_status():
    assert load(SAMPLE).status == "certified"


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("controller", "Kp", 0, 0), -50.0),
        (("controller", "D", 0, 0), -1.0),
        (("plant", "A", 2, 2), 40.0),
        (("achieved",), -10.0),
        (("set_point", "input", 0), 123.0),
        (("construction", "gamma", 0), 123.0),
        (("construction", "smallest_gamma"), 0.5),
        (("construction", "zero_dynamics_poles", 0, 0), -123.0),
    ],
)
def test_edits_are_refuted(path, value):
    edited = part = json.loads(SAMPLE.read_text())
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    assert check(edited).status == "refuted"


@pytest.mark.parametrize(("Kp", "status"), [(4, "certified"), (3, "not_found")])
def test_a_pole_that_is_zero_as_typed_is_not_certified(Kp, status):
    # 0.3 − 3 · 0.1 is zero as typed, and −2.8e-17 in doubles.
    witness = {"decay": [{"P": [[1e20, 0], [0, 1]]}]}
    assert check(scalar(0.3, 0.1, Kp, 0, witness=witness)).status == status


@pytest.mark.parametrize(("C", "Kd"), [(0.5, -2), (0.1, -10)])
def test_a_coupling_that_is_singular_as_typed_is_no_success(C, Kd):
    # With C = 0.1 the doubles give 1 + Kd C = −5.6e-17, and so a very fast stable pole.
    for claim in ({}, {"witness": {"decay": [{"P": np.eye(2)}]}}):
        assert check(scalar(1, C, 0, Kd, **claim)).status in ("not_found", "refuted")


def test_a_coupling_that_overflows_gets_a_verdict():
    """LAPACK never returns from the pseudo-inverse of I + Kd C B once an entry is infinite."""
    large, zero = np.diag([1e110, 1, 1]), np.zeros((3, 3))
    plant = {"A": -np.eye(3), "B2": large, "C2": large}
    stored = document(plant, {"Kp": zero, "Ki": zero, "Kd": large, "D": np.eye(3)})
    built = {"procedure": "I", "integral": zero, "gamma": np.ones(3)}
    stored["construction"] = plain(built | {"zero_dynamics_poles": [[-1, 0]] * 3})
    assert check(stored).status == "not_found"
