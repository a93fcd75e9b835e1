import control
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from lmisyn import TransferMatrix
from lmisyn.verify import FormatError
from lmisyn.verify.numeric.process.loop import FeedbackLoop
from lmisyn.verify.numeric.process.performance import peak, step_figures


def pid(Kp, Ki=0, Kd=0, tau=None, sign="u = K (r - y)"):
    Kp = np.atleast_2d(Kp).astype(float)
    gains = {"Kp": Kp, "Ki": Ki + 0 * Kp, "Kd": Kd + 0 * Kp}
    family = "pid" if np.any(Ki) else "pd"
    return {"type": family, "sign": sign, "tau": tau, **{k: v.tolist() for k, v in gains.items()}}


def peaks(closed):
    return {name: peak(closed, name)[::-1] for name in ("S", "T", "CS")}


def response_figures(closed):
    steps = [{k: np.mean(v) for k, v in step.items()} for step in step_figures(closed, 2048, 1e-4)]
    return {"set_point": steps[: closed.outputs], "load": steps[closed.outputs :]}


def loop(G, controller=None):
    return FeedbackLoop(TransferMatrix(G).to_dict(), controller)


@pytest.mark.parametrize(
    ("G", "law", "critical"),
    [
        ("exp(-s)/s", pid, np.pi / 2),
        ("exp(-1e6s)/(1e6s)", pid, np.pi / 2),
        ("exp(-1e-6s)/(1e-6s)", pid, np.pi / 2),
        ("exp(-s)/(s+1)", pid, 2.261826),  # tan w = -w
        ("exp(-s)/(1e-10s^2+s+1)", pid, 2.261826),
        ("exp(-0.5s)/(s-1)", pid, 2.536559),  # tan(w/2) = w
        ("exp(-s)", pid, 1),
        ("exp(-s)/(s+1)", lambda k: pid(k, 0, k), 1),
        ("exp(-s)/(s+1)", lambda k: pid(k, k), np.pi / 2),
        ([["exp(-s)/s", 0], [0, "exp(-s)/s"]], lambda k: pid(k * np.eye(2)), np.pi / 2),
        ([["exp(-s)/s"] * 2] * 2, lambda k: pid(k * np.eye(2)), np.pi / 4),
        # Signs matter: the radius is 2^(1/2), that of the absolute values 2.
        ([["e^-s", "e^-s"], ["-e^-s", "e^-s"]], lambda k: pid(k * np.eye(2)), 0.5**0.5),
        ([["e^-s", "e^-2s"], ["-e^-3s", "e^-5s"]], lambda k: pid(k * np.eye(2)), 0.5),
    ],
)
def test_stability_is_lost_at_the_known_gain(G, law, critical):
    assert loop(G, law(0.998 * critical)).stability().passed
    assert not loop(G, law(1.002 * critical)).stability().passed


@pytest.mark.parametrize(
    ("G", "controller"),
    [
        ("exp(-0.5s)/(s-1)", pid(0.99)),
        ("s exp(-s)/(s+1)^2", pid(0.1, 0.1)),  # the zero hides the integrator
        ("exp(-0.1s)/(s-1)", pid(-1, 0, 2, tau=1.0)),  # the controller's zero hides the pole
        ([["e^-0.1s/(s-1)", 0], [0, "e^-0.1s/(s-1)"]], pid(np.diag([2, 0]))),
        ([["1/(s-1)", "1/(s-1)"], ["1/(s-1)", "e^-0.01s/(s-1)"]], pid(np.ones((2, 2)))),
        ("exp(-s)/(s^2+1)", pid(0)),
        ("exp(-s)(s+2)/(s+1)", pid(0.1, 0, 1e-3)),  # advanced
        ("(s+2)/(s+1)", pid(-1)),  # ill posed
        ("exp(-0.8s)/(s+1) * (s^2+1e-4s+100)/(s^2+1e-6s+100)", pid(0.5)),
        ("(s-1.0000001)/((s-1)(s-1.0000002))", pid(3)),  # a zero all but cancels a pole
        ("(s+0.001)^4/(s^4 (s+1))", pid(0.1)),  # Routh's array changes sign twice
    ],
)
def test_subtle_instability_is_found(G, controller):
    assert not loop(G, controller).stability().passed


def test_a_shared_unstable_pole_counts_once():
    G = [["e^-0.1s/(s-1)", "e^-0.2s/(s-1)"]]
    assert loop(G, pid([[1], [1]])).stability().passed
    assert loop("exp(-0.1s)/s^2", pid(1, 0.1, 2, tau=0.01)).stability().passed


@given(st.integers(0, 10**6))
def test_count_agrees_with_the_eigenvalues_of_a_pade_model(seed):
    random = np.random.default_rng(seed)
    G = TransferMatrix(
        [
            [
                {
                    "num": [random.normal()],
                    "den": [1, *random.normal(1, 1, random.integers(1, 3))],
                    "delay": random.uniform(0, 1),
                }
                for _ in range(2)
            ]
            for _ in range(2)
        ]
    )
    Kp, Ki = random.normal(size=(2, 2, 2))
    model = G.realise(pade_order=8)
    A, B, C = model.A, model.B2, model.C2
    poles = np.linalg.eigvals(np.block([[A - B @ Kp @ C, B @ Ki], [-C, np.zeros((2, 2))]]))
    assume(np.abs(poles.real + 0.01).min() > 1e-4)
    assert FeedbackLoop(G.to_dict(), pid(Kp, Ki)).roots_right_of(-0.01) == np.sum(
        poles.real > -0.01
    )


def test_hidden_mode_of_a_state_space_plant_counts():
    plant = {"A": [[-1, 0], [0, 0.1]], "B2": [[1], [0]], "C2": [[1, 1]]}
    assert FeedbackLoop(plant, pid(1)).roots_right_of(0) == 1


def test_peaks_agree_with_slicot():
    G, s = "1/(s^2+0.02s+1)(s+1)", control.tf("s")
    K = 0.002 + 0.005 / s + 0.01 * s / (0.1 * s + 1)
    S = control.feedback(1, K / (s**2 + 0.02 * s + 1) / (s + 1))
    found = peaks(loop(G, pid(0.002, 0.005, 0.01, tau=0.1)))
    for name, system in (("S", S), ("T", 1 - S), ("CS", control.minreal(K * S, verbose=False))):
        assert found[name][0] == pytest.approx(control.linfnorm(system)[0], rel=1e-5)


def test_peak_of_a_neutral_loop():
    assert peaks(loop("exp(-s)", pid(0.6)))["S"][0] == pytest.approx(2.5)


def test_peaks_beyond_the_last_turn_that_the_grid_follows():
    # The two paths cancel at first. Near w = 10000 pi they add up to -0.9.
    found = peaks(loop([["exp(-s)", "-exp(-1.0001s)"]], pid([[0.45], [0.45]])))
    expected = {"S": 10, "T": 9, "CS": 4.5 * 2**0.5}
    assert {name: peak for name, (peak, _) in found.items()} == pytest.approx(expected, rel=1e-4)
    resonant = loop("exp(-100s)*19s/(s^2+20s+10000)", pid(1))  # a gain of 0.95 at w = 100
    assert peaks(resonant)["S"][0] == pytest.approx(20, rel=1e-4)


def test_a_jump_at_the_start_is_not_counted_as_error():
    [step] = response_figures(loop("2", pid(1e5, 1e3)))["set_point"]
    assert step["iae"] == pytest.approx(1 / 2e3, rel=0.01)  # the error keeps its sign


def test_figures_of_a_first_order_loop():
    figures = response_figures(loop("1/(s+1)", pid(2, 2)))  # e = exp(-2t), y = exp(-t) - exp(-2t)
    expected = {"overshoot": 0, "settling_time": np.log(50) / 2, "offset": 0}
    assert figures["set_point"] == [pytest.approx({**expected, "iae": 0.5, "ise": 0.25}, abs=3e-3)]
    load = figures["load"][0]
    assert [load["peak"], load["iae"], load["ise"]] == pytest.approx([1 / 4, 1 / 2, 1 / 12], 1e-3)


def test_figures_with_a_delay():
    [step] = response_figures(loop("exp(-s)/s", pid(0.5)))["set_point"]
    assert step["ise"] == pytest.approx(np.cos(0.5) / (1 - np.sin(0.5)), rel=1e-3)
    assert step["overshoot"] == pytest.approx(4.05, abs=0.01)  # by the method of steps
    [step] = response_figures(loop("exp(-s)", pid(0.5)))["set_point"]  # 0, 1/2, 1/4, ... 1/3
    assert [step["overshoot"], step["offset"]] == pytest.approx([100 / 6, 2 / 3], rel=1e-4)
    assert step["iae"] == np.inf


@pytest.mark.parametrize(
    "G", [[], [[{}]], [[{"num": [1, 0], "den": [1]}]], [[{"num": [1], "den": [1], "delay": -1}]]]
)
def test_malformed_plants_are_refused(G):
    with pytest.raises(FormatError):
        FeedbackLoop({"G": G})
