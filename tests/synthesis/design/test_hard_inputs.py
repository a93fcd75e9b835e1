"""Inputs that break other tools, and options that make no sense."""

import numpy as np
import pytest

import lmisyn
from lmisyn import InputError

SCALAR = {"A": 1, "B1": 1, "B2": 1, "C1": 1, "C2": 1}
every_driver = pytest.mark.parametrize("method", ["auto", "ilmi", "ccl", "ccp"])


@every_driver
def test_a_singular_problem_gets_a_design(method, reference_norm):
    plant = {
        "A": [[-0.01, -0.992], [0, -0.75]], "B1": [0.992, 0], "B2": [0, 1], "C1": [1, -0.8],
        "C2": [0, -1], "D11": 0.8, "D12": 0, "D21": 1,
    }  # fmt: skip
    result = lmisyn.design(plant, "hinf", method=method, max_iterations=40)
    assert result.status == "certified"
    assert result.achieved == pytest.approx(reference_norm(plant, result), rel=1e-5)


@every_driver
def test_a_double_integrator_needs_derivative_action(method):
    plant = {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0]}
    result = lmisyn.design(plant, method=method)
    assert not result.ok
    assert "PD" in str(result)
    assert lmisyn.design(plant, controller="pd", method=method).status == "certified"


@pytest.mark.parametrize(
    ("plant", "controller", "cause"),
    [
        ({"A": [[2, 0], [0, -1]], "B": [0, 1], "C": [1, 1]}, "static", "s = 2 .* cannot reach"),
        ({"A": [[2, 0], [0, -1]], "B": [1, 1], "C": [0, 1]}, "pid", "s = 2 .* cannot see"),
        ({"A": -np.eye(2), "B": [1, 1], "C": np.eye(2)}, "pi", "more outputs"),
        ({"G": "s/(s+1)^2"}, "pi", "zero at s = 0"),
    ],
)
def test_obstacles_are_proved_and_named_without_a_search(plant, controller, cause):
    import re

    result = lmisyn.design(plant, controller=controller)
    assert (result.status, result.stop_reason) == ("infeasible", None)
    assert re.search(cause, str(result))


@every_driver
def test_a_very_fast_plant_is_like_a_slow_one(method):
    for rate in (1, 1e12):
        plant = {"A": np.diag([-3, -2]) * rate, "B": [0, 1], "C": [-1, 2]}
        result = lmisyn.design(plant, min_decay=2.5 * rate, method=method)
        assert result.status == "certified"
        assert lmisyn.design(plant, min_decay=3.5 * rate, method=method).status == "infeasible"


def test_a_zero_optimum_is_certified():
    result = lmisyn.design("aircraft", "hinf")
    assert result.status == "certified"
    assert result.bound < 1e-5
    assert np.allclose(result.controller.K.sum(axis=0), [-1, 0], atol=1e-4)


def test_h2_names_a_direct_path_that_no_gain_removes():
    with pytest.raises(InputError, match=r"D11 \+ D12·K·D21"):
        lmisyn.design({**SCALAR, "D11": 1}, "h2")


def test_h2_restricts_the_gain_where_that_removes_the_direct_path():
    plant = {**SCALAR, "C2": [[1], [1]], "D21": [[1], [0]], "D12": 2, "D11": 1}
    result = lmisyn.design(plant, "h2", max_iterations=100)
    assert result.status == "certified"
    assert result.controller.K[0, 0] == -0.5


def test_mosek_without_a_licence_is_a_licence_message(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "none.lic"))
    assert lmisyn.design(SCALAR, method="ccl", level=1).status == "certified"
    answer = cli("design", "aircraft", "--solver", "mosek")
    assert answer.exit_code == 2
    assert "licence" in answer.output


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "hinfinity"}, "did you mean 'hinf'"),
        ({"controller": "lqr"}, "unknown controller"),
        ({"method": "newton"}, "unknown method"),
        ({"solver": "sedumi"}, "unknown solver"),
        ({"tau": 0.1}, "tau filters a derivative"),
        ({"controller": "pid", "tau": -1}, "tau must be"),
        ({"controller": "pi", "order": 1}, "order cannot be combined"),
        ({"level": float("nan")}, "level must be"),
        ({"level": -1}, "level must be above 0"),
        ({"objective": "stabilize", "level": 1}, "takes no level"),
        ({"max_gain": 0}, "max_gain must be above 0"),
        ({"min_decay": -1}, "min_decay"),
        ({"min_damping": 1}, "min_damping"),
        ({"time_limit": 0}, "time_limit"),
        ({"seed": -1}, "seed"),
        ({"jobs": 0}, "jobs"),
        ({"outputs": [3]}, "outputs"),
        ({"pattern": {"mask": [[1, 1]]}}, "mask of K must be 1 x 1"),
        ({"pattern": {"lower": 2, "upper": 1}}, "lower is above upper"),
        ({"start": [[1, 2]]}, "start must be 1 x 1"),
        ({"uncertainty": {"M": 1}}, "at least one of Ne"),
        ({"gain_error": {"kind": "additive", "M": [1], "N": [1]}, "order": 1}, "not supported"),
        ({"method": "slack", "objective": "h2"}, "'slack' does not support"),
        ({"cover": "all"}, "unknown cover"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        lmisyn.design(SCALAR, **options)


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        ("seven_state", {"objective": "hinf"}, "needs a plant with B1"),
        ("nn17", {"diagonal": True}, "as many controls as measurements"),
        ({**SCALAR, "dt": 1}, {"min_damping": 0.5}, "not supported for sampled"),
        ({**SCALAR, "D21": 1}, {"controller": "pid"}, "give tau"),
        (["nn17", "helicopter"], {}, "must agree in states"),
    ],
)
def test_unsupported_combinations_are_named(plant, options, message):
    with pytest.raises(InputError, match=message):
        lmisyn.design(plant, **options)


def test_h2_finds_the_gains_that_ignore_a_noise_shared_by_two_sensors():
    plant = {**SCALAR, "B2": [[1, 0.3]], "C1": [[1], [0]], "C2": [[0.7], [0.1]]}
    plant |= {"D12": [[0.776, 0.408], [-0.983, -0.452]], "D21": [[1.346], [0.641]]}
    result = lmisyn.design(plant, "h2", max_iterations=100)
    assert result.ok
    assert np.allclose(result.controller.K @ plant["D21"], 0, atol=1e-9)


def test_an_h2_norm_of_exactly_zero_is_certified():
    result = lmisyn.design({**SCALAR, "A": -1, "C1": 0, "D12": 1}, "h2")
    assert (result.status, result.achieved) == ("certified", 0)


def test_restricted_gains_of_very_different_sizes_all_survive():
    # Two copies of one regulator problem, in units 1e16 apart. Two of four sensors are noisy.
    one, units = np.eye(2), np.diag([1e8, 1e-8])
    plant = {"A": one, "B1": np.eye(2, 3), "B2": units, "C1": np.eye(4, 2)}
    plant |= {"C2": np.eye(4, 2), "D21": np.outer([1, 0, 1, 0], [0, 0, 1])}
    plant["D12"] = np.vstack([0 * one, units])
    result = lmisyn.design(plant, "h2", max_iterations=200)
    assert result.status == "certified"
    assert result.achieved == pytest.approx(np.sqrt(2 * (1 + np.sqrt(2))), rel=0.01)


def test_a_design_past_the_checkers_limits_is_bad_input():
    plant = {"A": -1, "B1": 1, "B2": 1, "C1": 1, "C2": 1}
    limits = [lmisyn.Hinf(10 + k) for k in range(9)]
    with pytest.raises(lmisyn.InputError, match="more than the limit of 2048"):
        lmisyn.design([plant] * 256, limits=limits, max_iterations=1)


def test_an_obstacle_for_some_integrators_is_claimed_for_those_alone():
    plant = {"A": -np.eye(3), "B": [1, 1, 1], "C": np.eye(3)}
    result = lmisyn.design(plant, controller="pi", pattern={"mask": {"Ki": [[1, 0, 1]]}})
    assert result.status == "infeasible"
    assert "no PI controller with integrators on y[0, 2] gives" in result.claim
