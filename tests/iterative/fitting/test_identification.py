import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import lmisyn
from lmisyn.iterative.fitting.excitation import is_step_test

TESTS = Path(__file__).parents[2]
BOOK = runpy.run_path(str(TESTS.parent / "benchmarks/literature/identification.py"))
as_log, error, lag, noisy, prbs, respond = (
    BOOK[name] for name in ("as_log", "error", "lag", "noisy", "prbs", "respond")
)
sys.path.insert(0, str(TESTS.parent / "benchmarks"))
HEATERS = runpy.run_path(str(TESTS.parent / "benchmarks/heaters.py"))
sys.path.pop(0)

T = 0.25 * np.arange(400)
STEP = 1.0 * (T >= 10)
RANDOM = prbs(2, len(T), hold=20)
RISE = 2 * (1 - np.exp(-np.maximum(T - 13.1, 0) / 4))


def logged(process, u, noise=0.0):
    return as_log(T, u, noisy(respond(process, T, u), noise))


@pytest.mark.parametrize(("time", "size"), [(1, 1), (1e-6, 1e9)])
def test_a_step_gives_the_closed_form_in_any_units(time, size):
    result = lmisyn.identify({"t": time * T, "u": 30 + STEP, "y": size * (70 + RISE)})
    g = result.plant[0, 0]
    assert result.status == "verified"
    assert [g.dc_gain, *g.den, g.delay] == pytest.approx([2 * size, 4 * time, 1, 3.1 * time], 1e-3)


def test_a_step_whose_delay_fills_most_of_the_log():
    y = 1 - np.exp(-np.maximum(T - 80, 0) / 3)
    g = lmisyn.identify({"t": T, "u": STEP, "y": y}).plant[0, 0]
    assert [g.dc_gain, *g.den, g.delay] == pytest.approx([1, 3, 1, 70], 1e-3)


def test_the_dip_of_an_integrating_level_is_not_taken_for_delay():
    def ramp(start):  # the step response of (1 - 6 s) / (s (4 s + 1))
        t = np.maximum(T - start, 0)
        return t - 10 * (1 - np.exp(-t / 4))

    y = ramp(13.5) - ramp(51) + 0.8 * np.random.default_rng(0).normal(size=len(T))
    g = lmisyn.identify({"t": T, "u": (T >= 12.5) & (T < 50), "y": y}).plant[0, 0]
    assert [*g.num, *g.den] == pytest.approx([-6, 1, 4, 1, 0], rel=0.15)


def test_a_runaway_is_not_passed_off_as_a_stable_plant():
    y = np.exp(np.maximum(T - 12, 0) / 40) - 1
    notes = lmisyn.identify({"t": T, "u": STEP, "y": y}).warnings
    assert any("may be unstable" in note for note in notes)


@pytest.mark.parametrize(
    ("example", "index", "method"),
    [(1, 0, "integral"), (2, 1, "refined"), (3, 2, "integral")],
)
def test_the_books_errors_are_met(example, index, method):
    case = list(BOOK[f"example_{example}"]())[index]
    assert case.error(method) <= case.printed


@pytest.mark.parametrize(
    "element",
    [([-3, 1], [10, 7, 1], 1.3), ([2], [4, 0.6, 1], 2.1), ([0.2], [2, 1, 0], 1)],
    ids=["inverse response", "resonance", "integrator"],
)
def test_the_structure_is_found_in_noise(element):
    result = lmisyn.identify(logged([[element]], RANDOM[0], 0.02))
    g = result.plant[0, 0]
    assert (len(g.num), len(g.den)) == (len(element[0]), len(element[1]))
    assert error([[element]], result.plant) < 5


def test_a_moving_start_is_not_mistaken_for_rest_in_heavy_noise():
    case = list(BOOK["example_1"]())[-1]
    result = lmisyn.identify(case.log, input_before=0)
    assert not result.to_dict()["conditions"][0]["at_rest"]
    assert error(case.process, result.plant) <= case.printed


def test_an_input_with_no_effect_gets_a_zero_element():
    process = [[lag(2, 4, 1.3), lag(0, 1, 0)]]
    result = lmisyn.identify(logged(process, RANDOM, 0.05))
    g, spread = result.plant[0, 0], result.to_dict()["standard_errors"][0][0]
    assert result.plant[0, 1].is_zero
    assert (np.abs([g.dc_gain - 2, g.delay - 1.3]) < 3 * np.array(spread)).all()
    assert max(spread) < 0.05
    assert any("'u2'" in note for note in result.notes)


def test_a_long_log_is_averaged_without_bias():
    t, u, process = 0.01 * np.arange(30_000), prbs(1, 30_000, hold=700), [[lag(2, 6, 1.234)]]
    result = lmisyn.identify(as_log(t, u, noisy(respond(process, t, u), 0.1)))
    assert error(process, result.plant) < 1


def test_a_swing_about_the_earlier_level_is_no_step():
    assert is_step_test(np.array([STEP, -STEP]))
    assert not is_step_test(RANDOM[:1])


def test_a_delay_is_not_moved_by_half_the_period_of_the_test():
    case = next(BOOK["example_5"]())
    log = {name: x[::10] for name, x in case.log.items() if name not in ("y1", "y2")}
    assert error(case.process[2:], lmisyn.identify(log, input_before=0).plant) < 1


@pytest.mark.parametrize("test", HEATERS["TESTS"])
def test_coloured_noise_and_drift_are_not_taken_for_dynamics(test):
    errors, stated, verified = HEATERS["trials"](test, range(5))
    assert verified.all()
    assert np.abs(errors).max() < 0.15
    assert 0.3 < np.sqrt(np.mean((errors / stated) ** 2)) < 2


def radiating(u, dt, coupling):
    """Heaters that lose heat faster when hot, behind sensors that lag. Each gain is about 0.6."""
    heat, sensed = np.zeros(len(u)), [np.zeros(len(u))]
    for power in u.T[:-1]:
        flow = 0.7 * power - heat - 0.004 * heat**2 + coupling * (heat[::-1] - heat)
        heat = heat + dt * flow / 200
        sensed.append(sensed[-1] + dt * (heat - sensed[-1]) / 15)
    return np.transpose(sensed)


@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_a_mildly_nonlinear_heater_keeps_its_gain(seed):
    rng, t = np.random.default_rng(seed), 2.0 * np.arange(425)
    u = np.select([t < 60, t < 170, t < 500], [0, rng.uniform(30, 50), 100], rng.uniform(10, 30))
    draught = lfilter([0.06], [1, -0.97], rng.standard_normal(len(t)))
    y = 21 + np.round(3 * (radiating(u[None], 2, 0)[0] + draught)) / 3
    result = lmisyn.identify({"t": t, "u": u, "y": y})
    steady = np.roots([0.004, 1, -70]).max()  # at full power
    assert result.plant[0, 0].dc_gain == pytest.approx(steady / 100, rel=0.2)


def test_two_heaters_that_start_from_cold_neither_cool_nor_ring():
    rng, t = np.random.default_rng(0), 3.0 * np.arange(200)
    first = np.repeat([70, 97, 41, 92, 30, 96, 1, 96, 2, 72], 20)
    u = np.array([first, np.repeat([0, 76, 49, 77, 53, 15, 0], [50, 20, 20, 20, 20, 20, 50])])
    y = 21 + radiating(u, 3, 0.15) + lfilter([0.03], [1, -0.9], rng.standard_normal(u.shape))
    result = lmisyn.identify(as_log(t, u, y))
    assert np.diag(result.plant.dc_gain) == pytest.approx([0.52, 0.52], rel=0.2)
    assert all(
        abs(p.imag) <= -p.real for row in result.plant.elements for g in row for p in g.poles
    )
    assert any("zero before the first row" in note for note in result.notes)


def test_a_periodic_load_is_taken_for_drift_and_not_for_a_resonance():
    t, process = 0.25 * np.arange(600), [[lag(2, 3, 1.3)]]
    u = prbs(1, len(t), hold=20)
    y = noisy(respond(process, t, u), 0.05) + np.sin(t / 14)
    assert error(process, lmisyn.identify(as_log(t, u, y)).plant) < 5


@pytest.mark.parametrize("method", ["refined", "integral"])
def test_a_test_cut_short_is_not_plain_verified(method):
    for seed in range(3):
        result = lmisyn.identify(HEATERS["heater"](seed, "step", lags=1).log, method=method)
        assert "Warning" in str(result).splitlines()[0]


def test_a_warning_travels_through_the_file_into_a_tuning(cli, tmp_path):
    model = lmisyn.identify({"t": T, "u": STEP, "y": np.exp(np.maximum(T - 12, 0) / 40)})
    model.save(tmp_path / "model.json")
    run = cli("tune", tmp_path / "model.json", "--time-limit", 1, "--out", tmp_path / "pid.json")
    assert "do not tune on it" in run.stdout
    assert model.warnings[0] in lmisyn.load(tmp_path / "pid.json").notes


def test_a_model_from_a_set_point_says_that_it_is_of_the_closed_loop():
    assert "present controller" in lmisyn.identify({"t": T, "SP": STEP, "PV": RISE}).claim


def test_a_response_within_one_sample_leaves_the_gain_sharp():
    u = STEP - 2 * (T >= 45) + (T >= 80)
    noise = lfilter([0.05], [1, -0.5], np.random.default_rng(0).standard_normal(len(T)))
    result = lmisyn.identify({"t": T, "u": u, "y": 2 * u + noise})
    assert result.plant[0, 0].dc_gain == pytest.approx(2, abs=0.05)
    assert result.to_dict()["standard_errors"][0][0][0] < 0.05


def test_a_step_on_a_trend_is_not_plain_verified():
    result = lmisyn.identify({"t": T, "u": T >= 30, "y": np.interp(T - 20, T, RISE) + T / 20})
    assert "rests on a drift" in result.claim


def test_an_unlogged_input_is_not_verified():
    log = logged([[lag(2, 2, 1), lag(1.5, 1, 0)]], RANDOM)
    del log["u2"]
    result = lmisyn.identify(log)
    assert result.status == "not_found"
    assert any("explains too little" in note for note in result.notes)


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({"u": 0 * T}, {}, "never changes"),
        ({"u": T > 99.3}, {}, "last rows"),
        ({"u2": -3 * STEP}, {}, "move together"),
        ({"y": 0 * T}, {}, "no response"),
        ({"u": RANDOM[0], "y": np.random.default_rng(0).standard_normal(len(T))}, {}, "noise"),
        ({}, {"order": 1, "zeros": 1}, "zeros"),
        ({}, {"delay": (3, 1)}, "greatest delay"),
        ({}, {"delay": (300, 400)}, "too short"),
        ({}, {"method": "integrl"}, "did you mean 'integral'"),
    ],
)
def test_a_useless_test_or_option_names_its_cause(columns, options, cause):
    with pytest.raises(lmisyn.InputError, match=cause):
        lmisyn.identify({"t": T, "u": STEP, "y": RISE, **columns}, **options)


def test_the_command_writes_a_plant_file(cli, tmp_path):
    log, out = tmp_path / "log.csv", tmp_path / "model.json"
    np.savetxt(log, np.c_[T, STEP, RISE], delimiter=",", header="time,steam,top")
    run = cli("identify", log, "--inputs", "steam", "--delay", "1:5", "--json", "--out", out)
    assert json.loads(run.stdout)["outputs"] == ["top"]
    assert cli("verify", out).exit_code == 0
    assert lmisyn.load_plant(out).dc_gain[0, 0] == pytest.approx(2, 1e-3)
    assert cli("identify", log, "--inputs", "stem").exit_code == 2
