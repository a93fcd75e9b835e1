"""The checker against files that claim too much."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmisyn
from lmisyn import InputError

# One plant for each kind of witness.
COUPLED = {"A": 1, "B1": [[1, 0]], "B2": 1, "C1": [[1], [0]], "C2": 1}
COUPLED |= {"D12": [[0], [1]], "D21": [[0, 1]]}
AT_A_FREQUENCY = {"A": -1, "B1": 1, "B2": 1, "C1": [[1], [0]], "D12": [[0], [1]], "C2": 1}
AT_INFINITY = {"A": -1, "B1": 1, "B2": 1, "C1": 1, "C2": 1, "D11": 1}
CASES = [(COUPLED, "hinf"), (COUPLED, "h2"), (AT_A_FREQUENCY, "hinf"), (AT_INFINITY, "hinf")]


def status(document):
    try:
        return lmisyn.check(document).status
    except InputError:
        return "malformed"


def infeasible(document, level):
    certificate = document["certificate"] | {"infeasible": {"type": "lower_bound"}}
    return document | {"level": level, "certificate": certificate}


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(("plant", "objective"), CASES)
def test_a_raised_bound_or_an_easier_plant_is_refuted(bounded, plant, objective, exact):
    document = bounded(plant, objective, exact=exact)
    quiet = {k: (np.array(document["plant"].get(k, 0)) / 2).tolist() for k in ("C1", "D11", "D12")}
    quiet = {name: M for name, M in quiet.items() if name in document["plant"]}
    assert status(document) == "not_found"
    assert status(document | {"lower_bound": 1.002 * document["lower_bound"]}) == "refuted"
    assert status(document | {"plant": document["plant"] | quiet}) == "refuted"


@pytest.mark.parametrize(
    ("objective", "optimum"), [("hinf", 1 + np.sqrt(3)), ("h2", np.sqrt(8 + 6 * np.sqrt(2)))]
)
@pytest.mark.parametrize("exact", [True, False])
@given(changes=st.lists(st.floats(-3, 3), min_size=6, max_size=6), shift=st.floats(0, 1))
def test_no_witness_shows_more_than_the_optimum(bounded, objective, optimum, exact, changes, shift):
    document = bounded(COUPLED, objective, exact=exact)
    assert document["lower_bound"] == pytest.approx(optimum, rel=1e-3)
    witness, factors = document["certificate"]["lower_bound"]["witness"], iter(changes)
    witness["shift"] = shift / 10
    for part in (witness["y"], witness["u"]):
        for name in sorted(part.keys() - {"states"}):
            part[name] = (np.array(part[name]) * (1 + next(factors) ** 3 / 10)).tolist()
    assert status(document | {"lower_bound": optimum * 1.0001}) == "refuted"


def test_only_a_proved_bound_rules_out_a_level(bounded):
    proved, numerical = bounded(COUPLED), bounded(COUPLED, exact=False)
    assert status(infeasible(proved, 2.7)) == "infeasible"
    assert status(infeasible(proved, 2.8)) == "refuted"
    assert status(infeasible(numerical, 2.7)) == "refuted"


def test_the_level_that_is_ruled_out_is_the_one_that_is_shown(bounded):
    document = infeasible(bounded(COUPLED), 2.7)
    document["certificate"]["claims"][0]["level"] = 100.0
    assert status(document) == "malformed"


def test_stabilisation_cannot_be_ruled_out_by_a_trivial_bound(bounded):
    document = infeasible(bounded(COUPLED), -2.0) | {"objective": "stabilize", "lower_bound": -1.0}
    document["certificate"]["claims"] = [{"type": "stable"}]
    assert status(document) == "refuted"


@pytest.mark.parametrize("tau", [None, 0, [0.0], []])
def test_a_bound_for_proper_controllers_does_not_cover_an_ideal_derivative(bounded, tau):
    document = bounded(AT_A_FREQUENCY)
    assert status(document | {"structure": {"type": "pd", "tau": 0.1}}) == "not_found"
    assert status(document | {"structure": {"type": "pd", "tau": tau}}) == "refuted"


def test_an_ideal_derivative_lowers_the_bound(bounded):
    """It sees w at once, so u can cancel the direct path, which no proper controller can."""
    plant = {"A": -1, "B1": 1, "B2": 0.5, "C1": 0, "C2": 1, "D11": 1, "D12": 1}
    assert bounded(plant)["lower_bound"] == pytest.approx(1, rel=1e-5)
    assert bounded(plant, family={"type": "pd", "tau": None})["lower_bound"] == 0


def test_an_ideal_derivative_on_a_singular_plant_has_no_bound(bounded):
    plant = {"E": [[1, 0], [0, 0]], "A": -np.eye(2), "B1": [[1], [0]], "B2": [[1], [1]]}
    plant |= {"C1": [[1, 1]], "C2": [[1, 1]], "D11": 1}
    assert bounded(plant, family={"type": "pd", "tau": None})["lower_bound"] is None


def test_a_bound_above_the_files_own_controller_is_refuted(bounded):
    """Here Kd C2 B2 = 1, so the loop is ill posed, and z vanishes."""
    family = {"type": "pd", "tau": None}
    controller = family | {"Kp": [[2.0]], "Ki": [[0.0]], "Kd": [[1.0]]}
    document = bounded(AT_INFINITY, family=family) | {"controller": controller, "achieved": 0.0}
    assert status(document | {"status": "verified"}) == "refuted"


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["proved"], "yes"),
        (["proved"], None),
        (["vertex"], 1),
        (["witness"], {}),
        (["witness"], {"side": "w", "frequency": 0}),
        (["witness", "shift"], -0.5),
        (["witness", "y", "states"], [0, 0]),
        (["witness", "y", "states"], [-1]),
        (["witness", "y", "states"], []),
        (["witness", "u", "Y"], [[1e308]]),
        (["witness", "u", "K"], [[1, 2]]),
    ],
)
@pytest.mark.parametrize("exact", [True, False])
def test_a_damaged_entry_is_never_accepted(bounded, path, value, exact):
    document = copy.deepcopy(bounded(COUPLED, exact=exact))
    place = document["certificate"]["lower_bound"]
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    assert status(document) in ("refuted", "malformed")


def test_design_reports_a_level_below_the_bound_as_infeasible(tmp_path):
    lmisyn.design(COUPLED, "hinf", level=2.5, max_iterations=20).save(tmp_path / "design.json")
    assert lmisyn.load(tmp_path / "design.json").status == "infeasible"
