"""Designs for delays, gain ranges and sectors, against formulas and sweeps of their own."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import lmisyn
from lmisyn import Delays, GainRange, Sector
from lmisyn.synthesis.cli import main

UNSTABLE = {"A": 1, "B": 1, "C": 1}
LATE = {"A": 1, "Bd": 1, "C": 1, "delays": 0.8}
INTEGRATOR = {"A": 0, "B": 1, "C": 1}
S = 1j * np.geomspace(1e-3, 1e3, 4000)


def analysed(plant, template, gain=-1, **options):
    return lmisyn.design(plant, template, pattern={"fixed": gain}, **options)


def longest_delay(a, k):
    """The delay margin of x' = a x − k x(t − L), for k > |a|."""
    return np.arccos(a / k) / np.sqrt(k**2 - a**2)


@pytest.mark.parametrize("method", ["auto", "ilmi", "ccl", "ccp"])
def test_every_driver_takes_each_template(method):
    late = lmisyn.design(LATE, method=method)
    assert late.status == "certified" and longest_delay(1, -late.controller.K.item()) > 0.8
    assert late.claim.endswith("that stays stable for every constant delay in [0, 0.8]")
    for template in (GainRange(0.1, 3), Sector(0.1, 3)):
        result = lmisyn.design(UNSTABLE, template, method=method)
        assert result.status == "certified" and result.controller.K.item() < -10


@pytest.mark.parametrize(
    ("plant", "inside", "outside"),
    [
        (INTEGRATOR, Delays(1.55), Delays(1.575)),  # π/2
        (INTEGRATOR, Delays(1.41, order=0), Delays(1.42, order=0)),  # Jensen's √2
        (INTEGRATOR, Delays(1.33, rate="any"), Delays(1.51, rate="any")),  # Myshkis's 3/2
        ("1/(s+1)^3", GainRange(0, 7.9), GainRange(0, 8.01)),  # Routh
        ("1/(s+1)^3", Sector(0, 3.95), Sector(0, 4.01)),  # the least Re G is −1/4
        ("(s-1)/(s+2)", GainRange(-0.9, 1.9), GainRange(-1.1, 1.9)),  # ill posed at −1
        ({"A": 0.5, "B": 1, "C": 1, "dt": 1}, GainRange(0, 1.49), GainRange(0, 1.51)),
        ({"A": 0.5, "B": 1, "C": 1, "dt": 1}, Sector(-0.49, 1.49), Sector(-0.51, 1.49)),
        (INTEGRATOR, Sector(0.5, 2, decay=0.49), Sector(0.5, 2, decay=0.51)),
    ],
)
def test_analysis_stops_at_the_known_edge(plant, inside, outside):
    assert analysed(plant, inside).status == "certified"
    assert analysed(plant, outside).status == "not_found"


def test_the_template_and_margins_agree_on_the_benchmark():
    plant = {"A": [[-2, 0], [0, -0.9]], "Ad": [[-1, 0], [-1, -1]], "B": [0, 1], "C": [0, 1]}
    for longest, rate, order in [(1.86, "any", 0), (2.1, "any", 1), (4.7, 0.1, 1), (6.05, None, 1)]:
        assert analysed(plant, Delays(longest, rate=rate, order=order), 1e-6).status == "certified"


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.floats(-0.8, 0.8), st.integers(-4, 4), st.integers(-4, 4))
def test_a_delay_is_proved_up_to_its_margin_in_any_units(a, time, signal):
    rate, unit, edge = 10.0**time, 10.0**signal, longest_delay(a, 1)
    plant = {"A": a * rate, "Bd": rate * unit, "C": 1}
    assert analysed(plant, Delays(0.95 * edge / rate), -1 / unit).status == "certified"
    assert analysed(plant, Delays(1.001 * edge / rate), -1 / unit).status == "not_found"


def test_the_bound_holds_on_true_state_and_input_delays():
    plant = {"A": -1, "Ad": [0.5, 0], "Bd": [0, 1], "B1": 1, "C1": 1, "C": 1, "delays": [1, 0.4]}
    result = lmisyn.design(plant, level=0.8)
    k, grid = result.controller.K.item(), itertools.product(*np.linspace(0, [1, 0.4], 9).T)
    loops = (S + 1 - 0.5 * np.exp(-S * a) - k * np.exp(-S * b) for a, b in grid)
    worst = max(np.abs(1 / loop).max() for loop in loops)
    assert result.status == "certified" and 0.85 * result.bound < worst < result.bound <= 0.8
    assert "all constant delays in [0, 1] x [0, 0.4], with L2 gain from w to z" in result.claim


def test_a_reference_passes_through_the_delay_of_a_pi_loop():
    plant = lmisyn.mixed_sensitivity("1/(5*s+1)", S="(s/2+0.2)/(s+0.002)")
    result = analysed(plant, Delays(1), {"Kp": 2, "Ki": 0.5}, controller="pi")
    loop = (2 + 0.5 / S) * np.exp(-S) / (5 * S + 1)
    worst = np.abs((S / 2 + 0.2) / (S + 0.002) / (1 + loop)).max()
    assert result.status == "certified" and worst < result.bound < 1.5 * worst
    assert lmisyn.check(result.to_dict() | {"bound": 0.99 * worst}).status == "refuted"


def test_a_stiff_motor_gets_a_pi_controller_for_its_delay():
    A = np.array([[0, 1, 0], [0, -1.08, 8487], [0, -9963, -1.4545e6]])
    motor = {"A": A, "Bd": [0, 0, 3.636e5], "C": [1, 0, 0], "delays": 0.005}
    result = lmisyn.design(motor, controller="pi")
    Kp, Ki = result.controller.Kp.item(), result.controller.Ki.item()
    loop = -(Kp + Ki / S) * 8487 * 3.636e5 / (S * ((S + 1.08) * (S + 1.4545e6) + 8487 * 9963))
    crossover = np.argmin(np.abs(np.abs(loop) - 1))
    assert result.status == "certified" and np.angle(-loop[crossover]) > 0.005 * abs(S[crossover])


def test_a_gain_range_in_two_loops_holds_on_a_grid():
    result = lmisyn.design("helicopter", GainRange(0.3, 3), method="ccp")
    G, K = lmisyn.load_plant("helicopter"), result.controller.K
    assert result.status == "certified"
    for gains in itertools.product(np.geomspace(0.3, 3, 12), repeat=2):
        assert np.linalg.eigvals(G.A + G.B2 * gains @ K @ G.C2).real.max() < 0


def test_other_requirements_keep_their_own_channels():
    plant = {"A": 1, "B1": [[1, 1]], "B2": 1, "C1": [[1], [1]], "C2": 1}
    limits = [Sector(-2, 2, inputs=1, outputs=1), Delays(0.1), GainRange(0.5, 2)]
    result = analysed(plant, "hinf", -5, limits=limits)
    assert result.status == "certified" and result.achieved == pytest.approx(2 / 4)
    assert "from z[1] to w[1]" in result.claim and "each on its own" in result.claim


def test_a_descriptor_plant_takes_a_gain_range_beside_admissibility():
    plant = {"E": [[2, 0], [0, 0]], "A": [[1, 1], [1, -2]], "B1": [1, 0], "C1": [1, 0]}
    limits = [lmisyn.Admissible(), GainRange(0.1, 2)]
    result = lmisyn.design(plant | {"B": [1, 0], "C": [1, 0]}, "h2", limits=limits, max_gain=20)
    assert result.status == "certified" and 0.1 * result.controller.K.item() < -1.5


def test_each_listed_plant_is_covered():
    plants = [INTEGRATOR, INTEGRATOR | {"B": 2}]
    assert analysed(plants, Delays(0.75)).status == "certified"
    assert analysed(plants, Delays(0.8)).status == "not_found"


def test_a_hidden_mode_is_infeasible():
    plant = {"A": [[1, 0], [0, -1]], "Bd": [0, 1], "C": [1, 1], "delays": 1}
    assert lmisyn.design(plant).status == "infeasible"


def test_a_plant_file_is_designed_for_and_verified(tmp_path):
    source, saved = tmp_path / "plant.json", str(tmp_path / "design.json")
    source.write_text(json.dumps(LATE | {"delays": 0.3, "rate": 0.5}))
    words = ["design", str(source), "--controller", "pi", "--out", saved]
    done = CliRunner().invoke(main, words)
    assert done.exit_code == 0 and "in [0, 0.3] with |dL/dt| ≤ 0.5" in done.output
    assert json.loads(Path(saved).read_text())["plant"]["Bd"] == [[[1]]]
    assert CliRunner().invoke(main, ["verify", saved]).exit_code == 0
    longer = json.loads(Path(saved).read_text())
    longer["certificate"]["claims"][1]["longest"] = [1]  # no PI controller survives that
    assert lmisyn.check(longer).status == "refuted"
    with pytest.raises(lmisyn.InputError, match="delayed terms"):
        lmisyn.margins(saved)


@pytest.mark.parametrize(
    ("plant", "options", "words"),
    [
        (LATE | {"delays": None}, {}, "needs 'delays'"),
        (LATE | {"delays": 0}, {}, "must be above 0"),
        (LATE | {"Ad": [1, 2]}, {}, "one matrix for each delay"),
        (LATE | {"A": np.eye(2), "C": [1, 0]}, {}, "Bd is 1 x 1, but must be 2 x 1"),
        (LATE | {"dt": 0.1}, {}, "continuous"),
        (LATE, {"min_decay": 0.1}, "not a limit on the poles"),
        (LATE, {"controller": "pid"}, "needs a filter"),
        (LATE, {"limits": Delays(1, level=2)}, "B1 and C1"),
        (LATE, {"uncertainty": {"M": 1, "Na": 0.1}}, "cannot be combined"),
        (LATE | {"B1": 0, "C1": 1, "D21": 1, "rate": "any"}, {}, "the gain has no bound"),
        (UNSTABLE, {"limits": GainRange(2, 3)}, "low ≤ 1 ≤ high"),
        (UNSTABLE, {"limits": Sector([0, 0], 1)}, "low of Sector"),
    ],
)
def test_bad_input_is_named(plant, options, words):
    with pytest.raises(lmisyn.InputError, match=words):
        lmisyn.design(plant, **options)
