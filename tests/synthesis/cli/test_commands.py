"""What the commands share: option names, and what they make of each other's files."""

import json

import control
import numpy as np
import pytest

import lmisyn

LAG = {"G": [["2*exp(-s)/(5*s+1)"]]}
# From (w, u) to (z, y). The loop from u to y is 1/(s - 1).
WHOLE = {"A": 1, "B": [[3, 1]], "C": [[5], [1]]}


def test_a_design_hands_on_the_true_delays():
    design = lmisyn.design(LAG, "stabilize", controller="pi")
    assert lmisyn.load_plant(design).to_dict() == lmisyn.load_plant(LAG).to_dict()
    with pytest.raises(lmisyn.InputError, match="has delays"):
        lmisyn.ranges(design)


@pytest.mark.parametrize("command", ["ranges", "margins", "pair", "tune"])
@pytest.mark.parametrize(
    ("contents", "advice"),
    [
        ({"A": -1, "B": 1, "C": 1, "H": 1, "sector": 1}, "Lur'e system"),
        ({"kind": "additive", "M": 1, "N": 1}, "--gain-error"),
    ],
)
def test_another_kind_of_file_is_named(cli, saved, command, contents, advice):
    run = cli(command, saved("other.json", json.dumps(contents)))
    assert run.exit_code == 2
    assert advice in run.stderr


def test_ranges_takes_the_options_of_design(cli, saved):
    path = saved("whole.json", json.dumps(WHOLE))
    options = ("ranges", path, "--diagonal", "--nmeas", 1, "--ncon", 1)
    assert cli(*options, "--box=1.01:9").exit_code == 0
    assert cli(*options, "--box=0.99:9").exit_code == 1
    assert cli(*options, "--common").exit_code == 2
    with pytest.raises(lmisyn.InputError, match="not square"):
        lmisyn.ranges({"A": -1, "B": [[1, 2]], "C": 1}, diagonal=True)


def test_a_name_too_long_to_write(cli):
    run = cli("pair", "wood_berry", "--out", "x" * 300)
    assert run.exit_code == 2
    assert "cannot write" in run.stderr


def test_python_control_closes_the_loop_with_the_stated_sign():
    unstable, stable = control.tf(1, [1, -1]), control.tf(1, [1, 3, 3, 1])
    for plant, result, sign in [
        (unstable, lmisyn.design(unstable, controller="pi"), +1),
        (stable, lmisyn.tune(stable, controller="pi"), -1),
    ]:
        gain = result.controller.to_control()
        poles = control.feedback(plant * gain, sign=sign).poles()
        assert poles.real.max() < 0
        assert np.poly(poles) == pytest.approx(np.poly(result.closed_loop.poles()))
        assert control.feedback(plant * gain, sign=-sign).poles().real.max() > 0
