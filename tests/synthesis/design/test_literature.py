"""The design examples of the book's chapter 7 and of Liu's paper."""

import numpy as np
import pytest

import lmisyn

AIRCRAFT = lmisyn.load_plant("aircraft")
TAU = 0.015915


def aircraft_for(objective):
    return AIRCRAFT.replace(D12=0) if objective == "h2" else AIRCRAFT


@pytest.mark.parametrize("controller", ["static", "pid"])
@pytest.mark.parametrize(
    ("objective", "level"), [("stabilize", None), ("h2", 1600), ("hinf", 5), ("peak", 5)]
)
def test_table_7_1_is_certified_at_the_required_level(objective, level, controller):
    result = lmisyn.design(aircraft_for(objective), objective, controller=controller, level=level)
    assert result.status == "certified"
    assert result.poles.real.max() < 0
    assert level is None or result.achieved <= result.bound <= level


@pytest.mark.parametrize(
    ("objective", "controller", "printed"),
    [("h2", "static", 1.598), ("h2", "pid", 0.096), ("hinf", "static", 0.8627), ("hinf", "pid", 1)],
)
def test_minimised_designs_are_no_worse_than_table_7_1(objective, controller, printed):
    plant = aircraft_for(objective)
    result = lmisyn.design(plant, objective, controller=controller, max_iterations=400)
    assert result.status == "certified"
    assert result.achieved <= printed * 1.0005


@pytest.mark.parametrize("method", ["auto", "ilmi", "ccl", "ccp"])
@pytest.mark.parametrize(
    "name", ["two_state_beta_15", "two_state_beta_100", "seven_state", "aircraft"]
)
def test_every_driver_stabilises_the_books_plants(name, method):
    result, plant = lmisyn.design(name, "stabilize", method=method), lmisyn.load_plant(name)
    assert result.status == "certified"
    assert np.linalg.eigvals(plant.A + plant.B2 @ result.controller.K @ plant.C2).real.max() < 0


@pytest.mark.parametrize("method", ["auto", "ilmi", "ccl", "ccp"])
def test_example_7_5_gets_a_well_posed_pid(method):
    result = lmisyn.design("unstable_first_order", controller="pid", method=method)
    kp, ki, kd = (getattr(result.controller, name).item() for name in ("Kp", "Ki", "Kd"))
    assert result.status == "certified"
    assert np.roots([1 - kd, -1 - kp, -ki]).real.max() < 0
    assert kd != 1


@pytest.mark.parametrize(
    ("name", "diagonal", "liu"),
    [("helicopter", False, 0.2214), ("nn17", False, 15.268), ("nn17_two_outputs", True, 1.4295)],
)
def test_filtered_pids_beat_lius(name, diagonal, liu, reference_norm):
    result = lmisyn.design(name, controller="pid", tau=TAU, diagonal=diagonal, level=0.6 * liu)
    assert result.status == "certified"
    assert reference_norm(name, result) == pytest.approx(result.achieved, rel=1e-5)


@pytest.mark.parametrize(("kind", "liu"), [("additive", 14.029), ("multiplicative", 14.762)])
def test_non_fragile_pids_halve_lius_guarantee(kind, liu):
    error = f"nn17_{kind}_error"
    result = lmisyn.design("nn17", controller="pid", tau=TAU, gain_error=error, level=liu / 2)
    assert result.status == "certified"
    assert result.to_dict()["measured"]["samples"]["worst"] <= result.bound <= liu / 2


def test_lius_slack_condition_reaches_his_guarantee():
    error = "nn17_additive_error"
    options = {"controller": "pid", "tau": TAU, "gain_error": error, "method": "slack"}
    result = lmisyn.design("nn17", level=14.029, **options)
    assert result.status == "certified"
    assert any(line.stage == "slack: improve" for line in result.history)
