import json
import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from lmisyn import InputError, margins, tune

ROOT = Path(__file__).parents[3]
TABLES = runpy.run_path(ROOT / "examples/quasi_pid_tables.py")["TABLES"]
FOUR, CHOICES, _ = TABLES["Table 1"]

tune_quasi_pid = partial(tune, method="quasi-pid")


def upper_poles(result):
    poles = result.closed_loop.poles()
    return np.sort_complex(poles[poles.imag >= 0])


@pytest.mark.parametrize(
    ("table", "gamma", "printed"),
    [
        ("Table 1", 1, [-2.190 + 2.600j, -0.4406, -0.04494 + 0.5178j, -3.778]),
        ("Table 1", 1.5, [-2.372 + 2.640j, -0.6141, -0.2014 + 0.5868j, -3.924]),
        ("Table 1", 2, [-2.567 + 2.658j, -0.7636, -0.3416 + 0.6073j, -4.107]),
        ("Table 1", 5, [-3.888 + 2.246j, -0.9161, -1.036 + 0.3388j, -5.924]),
        ("Table 2", 0.5, [-2.805 + 0.4325j, -0.6425 + 2.214j, -0.0024 + 0.2905j, -0.5312]),
        ("Table 2", 1, [-0.7327 + 2.259j, -2.860 + 0.2509j, -0.0809 + 0.3820j, -1.083]),
        ("Table 2", 5, [-2.546, -1.298 + 2.112j, -4.822, -0.4014 + 0.5366j, -5.662]),
        ("Table 2", 10, [-10.222, -9.929, -1.424 + 1.791j, -0.5732 + 0.5513j, -2.284]),
    ],
)
def test_the_papers_tables(table, gamma, printed):
    plant, choices, _ = TABLES[table]
    result = tune_quasi_pid(plant, gamma=gamma, **choices)
    assert result.status == "certified"
    assert upper_poles(result) == pytest.approx(np.sort_complex(printed), abs=3e-3)


def test_procedure_one_gives_the_printed_gains():
    gains = tune_quasi_pid(FOUR, **CHOICES).controller
    assert gains.Kd == pytest.approx(np.array([[-1.823, 2.253], [6.611, 4.788]]), abs=1e-3)
    assert gains.Kp == pytest.approx(np.array([[-6.186, 0.3854], [0.3601, -1.960]]), abs=1e-3)


def test_the_smallest_gamma_is_the_edge_of_stability():
    edge = tune_quasi_pid(FOUR, **CHOICES).smallest_gamma
    assert tune_quasi_pid(FOUR, gamma=1.001 * edge, **CHOICES).status == "certified"
    below = tune_quasi_pid(FOUR, gamma=0.999 * edge, **CHOICES)
    assert below.status == "not_found"
    assert "every gamma above" in below.notes[0]


def test_procedure_two_assigns_the_printed_optimal_poles():
    result = tune_quasi_pid("quasi_pid_five_state")
    printed = [-1.104 + 1.264j, -1.104 - 1.264j, -1.670 + 0.5475j, -1.670 - 0.5475j, -0.8819]
    assert (result.status, result.procedure) == ("certified", "II")
    assert result.zero_dynamics_poles == pytest.approx(np.sort_complex(printed), abs=1e-3)


def test_the_lmi_drivers_take_over_where_the_order_conditions_fail():
    lags = {"A": np.diag([0.5, -3, -4, -5]) + np.eye(4, k=1), "B": [[0], [0], [0], [1]]}
    result = tune_quasi_pid({**lags, "C": [[1, 0, 0, 0]]})
    assert (result.status, result.procedure) == ("certified", "lmi")
    assert "2m + r > n fails" in result.notes[1]


def test_the_manual_reset_inverts_the_steady_state_gain():
    result = tune_quasi_pid({"A": 2, "B": 4, "C": 3}, set_point=6)
    assert result.to_dict()["set_point"]["input"] == pytest.approx([-1])


def test_a_hidden_unstable_mode_is_infeasible():
    plant = {"A": np.diag([1, -1]), "B": [[0], [1]], "C": [[1, 1]]}
    assert tune_quasi_pid(plant).status == "infeasible"


@pytest.mark.parametrize("scale", [1, 1 / 3])
def test_three_closed_tanks_are_never_a_success(scale):
    A = np.array([[-0.3, 0.1, 0.2], [0.1, -0.4, 0.3], [0.2, 0.3, -0.5]]) * scale
    result = tune_quasi_pid({"A": A, "B": [[1], [-1], [0]], "C": [[1, 0, 0]]})
    assert result.status == "not_found"
    assert "the controls cannot reach it" in result.notes[0]


def test_a_truly_slow_mode_is_certified():
    result = tune_quasi_pid({"A": np.diag([-1e-9, 1]), "B": [[0], [1]], "C": [[0, 1]]})
    assert (result.status, result.achieved) == ("certified", pytest.approx(-1e-9))


def test_printed_gains_stabilise_even_at_the_edge():
    edge = tune_quasi_pid(FOUR, **CHOICES).smallest_gamma
    result = tune_quasi_pid(FOUR, gamma=(1 + 1e-8) * edge, **CHOICES)
    assert "with an ideal derivative" in result.claim
    Kp, Ki, Kd, D = (np.array(t.cells(), dtype=float) for t in result.controller.tables())
    A, B, C = result.plant.A, result.plant.B2, result.plant.C2
    u = np.linalg.solve(np.eye(2) + Kd @ C @ B, np.hstack([-Kp @ C - Kd @ C @ A, Ki]))
    loop = np.block([[A, np.zeros((4, 2))], [-C, -D]]) + np.vstack([B, np.zeros((2, 2))]) @ u
    assert np.linalg.eigvals(loop).real.max() < 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gamma": 0}, "above 0"),
        ({"poles": [-1, -2]}, "4 values"),
        ({"poles": [-1, -2, -3, -1 + 1j]}, "conjugate"),
        ({"poles": [-1, -2, -3, -4], "state_weight": 2}, "give one"),
        ({"procedure": "lmi", "state_weight": 2}, "cannot use"),
        ({"integral": [[1, 2]]}, "2 x 2"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        tune_quasi_pid(FOUR, **options)


def test_the_command(cli):
    run = cli("tune", "quasi_pid_five_state", "--method", "quasi-pid", "--json")
    assert run.exit_code == 0
    assert {"Kp", "Ki", "Kd", "D"} <= json.loads(run.stdout)["controller"].keys()


def test_margins_takes_the_result():
    assert margins(tune_quasi_pid({"A": 1, "B": 1, "C": 1}, procedure="lmi")).status == "certified"
