import runpy
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lmisyn import InputError, check, tune
from lmisyn.iterative.recipes.stochastic.laws import ScaledLaw
from lmisyn.synthesis.tuning import stochastic as laws

ROOT = Path(__file__).parents[3]
A, B, C = np.array([[0.8, 0.1], [0, 0.6]]), np.array([[1, 0.2], [0.1, 0.5]]), np.eye(2)
PLANT = {"A": A, "B": B, "C": C, "dt": 0.1}
METHODS = ["stochastic-pid", "suboptimal-pid", "two-gain", "two-gain-output", "model-free"]


def test_the_motors_gains_settle_as_printed():
    motor = runpy.run_path(ROOT / "examples/stochastic_motor.py")
    result = tune(motor["MOTOR"], method="stochastic-pid", dt=1e-4, drift=1e-6, **motor["NOISE"])
    assert result.status == "certified"
    assert 1e3 * result.gains.ravel() == pytest.approx([5.94, 5.60, 5.26], abs=0.005)


def test_the_square_root_recursion_is_the_covariance_recursion():
    # x⁺ = a x + b u, y = x, with X = [δu(k), δu(k−1), δx(k−1)], written out from the plant.
    a, b, R, drift = 0.7, 2.0, 0.3, 0.01
    H = np.array([[1, 0, 0], [1, 0, 0], [0, b, a]])
    E = np.array([[b, a * b, a * a], [0, b, a], [0, 0, 1]])
    law = laws.stochastic_pid({"A": a, "B": b, "C": 1, "dt": 1}, measurement_noise=R, drift=drift)
    P = np.eye(3)
    for step in islice(law.steps(), 30):
        K = np.eye(3, 1) * (H[0] @ P @ E.T @ np.linalg.inv(E @ P @ E.T + R * np.eye(3)))
        assert step.gains.ravel() == pytest.approx(K[0])
        assert step.covariance == pytest.approx(P)
        P = (H - K @ E) @ P @ (H - K @ E).T + R * K @ K.T + np.diag([drift, 0, 0])


def test_the_output_recursion_weighs_the_error_against_the_states_change():
    # Without sensor noise K1 minimises (1 − CB K1)² + (B K1)².
    plant = {"A": 0, "B": 2, "C": 1, "dt": 1}
    law = laws.two_gain_output(plant, measurement_noise=1e-10, reference_drift=1)
    assert law.steady_state().gains.ravel() == pytest.approx([0.25, 0], abs=1e-6)


def test_the_covariance_stays_positive_as_the_gains_die_out():
    law = laws.stochastic_pid(PLANT, measurement_noise=[1e-8, 1e4], drift=0)
    P = next(islice(law.steps(), 5000, None)).covariance
    assert np.array_equal(P, P.T)
    assert np.linalg.eigvalsh(P)[0] >= -1e-15 * P.max()


@pytest.mark.parametrize("method", METHODS)
def test_final_gains_are_certified_and_their_covariance_is_where_the_loop_settles(method):
    result = tune(PLANT, method=method, measurement_noise=0.1)
    assert result.status == "certified"
    settled = laws.predict(PLANT, result.constant_law, steps=1500, **result.noise).error[-1]
    assert result.error_covariance == pytest.approx(settled, rel=1e-5, abs=1e-9)
    assert result.law.schedule(1500)[-1] == pytest.approx(result.gains, abs=1e-6)


def test_more_outputs_than_inputs():
    assert tune({**PLANT, "B": B[:, :1]}, method="two-gain").status == "certified"


def test_an_error_that_grows_for_ever_has_no_settled_covariance():
    plant = {"A": 0.5, "B": 1, "C": [[1], [1]], "dt": 1}
    result = tune(plant, method="two-gain-output", reference_drift=1)
    assert (result.status, result.error_covariance, result.believed_covariance) == (
        "certified",
        None,
        None,
    )
    assert "grows for ever" in result.notes[1]
    # The first release stated the recursion's figure at whichever sample its gains had settled.
    assert check(result.to_dict() | {"believed_covariance": [[9, 0], [0, 9]]}).status == "certified"
    assert check(result.to_dict() | {"error_covariance": [[9, 0], [0, 9]]}).status == "refuted"


def test_the_exact_covariance_of_an_integrating_law():
    # y(k+1) = u(k) and u(k) = u(k−1) + g e(k) give y⁺ = (1 − g) y − g v.
    g = 0.5
    law = ScaledLaw(np.array([[[g]], [[0]]]))
    found = laws.predict({"A": 0, "B": 1, "C": 1, "dt": 1}, law, steps=80, measurement_noise=1)
    assert found.error[-1].item() == pytest.approx(g / (2 - g))


def test_simulation_agrees_with_the_exact_covariance_on_a_varying_plant():
    def plant(k):
        return {**PLANT, "A": A * (1 + 0.1 * np.sin(k))}

    noise = {"measurement_noise": lambda k: 0.1 + 0.01 * k, "process_noise": 0.02, "drift": 1e-3}
    law = laws.stochastic_pid(plant, **noise)
    noise |= {"sensor_drift": 1e-3, "reference_drift": 1e-3, "input_noise": 0.1, "state_spread": 1}
    run = laws.simulate(plant, law, steps=40, runs=4000, **noise)
    exact = laws.predict(plant, law, steps=40, **noise).error
    assert np.abs((run.covariance - exact) / run.standard_error).max() < 4.5


def test_a_stepped_law_repeats_the_simulation_and_saturates():
    law = laws.model_free([0.3, 0.3], gamma=1.5, gain_decay=0.1, saturation=0.2)
    run = laws.simulate(PLANT, law, steps=30, reference=[3, 0.1])
    stepper, x = law.start(), np.zeros(2)
    for expected in run.inputs[0]:
        u = stepper.step([3, 0.1] - C @ x)
        assert u == pytest.approx(expected)
        x = A @ x + B @ u
    assert np.abs(run.inputs).max() == 0.2


def test_a_nonlinear_plant_gets_the_same_noise_as_a_linear_one():
    law, options = laws.two_gain(PLANT), {"steps": 20, "runs": 3, "measurement_noise": 1, "seed": 4}
    own = laws.NonlinearPlant(lambda k, x, u: A @ x + B @ u, lambda k, x: x, 2)
    assert np.array_equal(*(laws.simulate(p, law, **options).errors for p in (own, PLANT)))
    with pytest.raises(InputError, match="one row a channel"):
        laws.simulate(laws.NonlinearPlant(own.advance, lambda k, x: x[0], 2), law, **options)


@given(st.integers(0, 10**6), st.sampled_from([("forward", 0), ("trapezoid", 0.5)]))
def test_pid_gains_give_the_incremental_laws_output(seed, rule):
    random, dt = np.random.default_rng(seed), 0.2
    gains, e = random.normal(size=3), random.normal(size=8)
    Kp, Ki, Kd = (gain.item() for gain in laws.to_pid(gains, dt, rule=rule[0]))
    u = Kp * e + Ki * dt * (np.cumsum(e) - (1 - rule[1]) * e) + Kd * np.diff(e, prepend=0) / dt
    assert u == pytest.approx(np.cumsum(np.convolve(gains, e)[:8]))
    assert laws.from_pid(Kp, Ki, Kd, dt, rule=rule[0]).ravel() == pytest.approx(gains)


@pytest.mark.parametrize(
    ("change", "cause"), [({"A": 2 * A}, "must be stable"), ({"C": [[1, 0]]}, "full column rank")]
)
def test_unmet_assumptions_are_named(change, cause):
    with pytest.warns(laws.AssumptionWarning, match=cause):
        laws.stochastic_pid(PLANT | change)


def test_gains_that_destabilise_are_not_delivered():
    result = tune(PLANT, method="model-free", gain=10)
    assert (result.status, result.controller) == ("not_found", None)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"measurement_noise": 0}, "positive definite"),
        ({"drift": [[1, 2], [0, 1]]}, "symmetric"),
        ({"dt": 0.2}, "already sampled"),
        ({"drift": lambda k: 1}, "constant"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        tune(PLANT, method="stochastic-pid", **options)


@pytest.mark.parametrize("method", METHODS)
def test_with_more_inputs_than_outputs_the_pole_at_one_is_named_and_the_pid_has_none(method):
    result = tune(PLANT | {"C": C[:1]}, method=method)
    assert result.status == "certified"
    assert "the incremental form keeps 1 pole(s) at z = 1" in result.notes[0]
    Ak, Bk, Ck, Dk = result.controller.state_space()
    loop = np.block([[A - B @ Dk @ C[:1], B @ Ck], [-Bk @ C[:1], Ak]])
    assert np.abs(np.linalg.eigvals(loop)).max() == pytest.approx(result.achieved)
    assert result.achieved < 0.99


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "A",
    [
        {"A": [[0.7, 0.1, 0.2], [0.1, 0.6, 0.3], [0.2, 0.3, 0.5]], "dt": 1},
        {"A": [[-0.3, 0.1, 0.2], [0.1, -0.4, 0.3], [0.2, 0.3, -0.5]]},
    ],
)
def test_three_closed_tanks_are_never_a_success(method, A):
    result = tune(A | {"B": [[1], [-1], [0]], "C": [[1, 0, 0]]}, method=method, dt=1)
    assert result.status == "not_found"
    assert "The mode at z = 1" in result.notes[0]


@pytest.mark.parametrize(
    ("change", "gain"), [({"B": [[0.1, 0.3], [0.3, 0.9]]}, 0.1), ({}, [[0.1, 0.3], [0.3, 0.9]])]
)
def test_a_gain_that_is_singular_as_typed_leaves_a_pole_at_one(change, gain):
    assert tune(PLANT | change, method="model-free", gain=gain).status == "not_found"


def test_a_truly_slow_mode_is_certified_and_not_printed_as_one():
    plant = {"A": np.diag([1 - 1e-9, 0.5]), "B": [[0], [1]], "C": [[0, 1]], "dt": 1}
    result = tune(plant, method="two-gain")
    assert result.status == "certified"
    assert result.claim.endswith("modulus 1 - 1e-09")


def test_the_sentence_leaves_out_saturation():
    assert "while no input saturates" in tune(PLANT, method="model-free", saturation=1).claim
