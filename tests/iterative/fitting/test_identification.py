import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import lmisyn
from lmisyn.iterative.fitting.excitation import is_step_test

TESTS = Path(__file__).parents[2]
SAMPLE = TESTS / "samples/identification-format-1.json"
BOOK = runpy.run_path(str(TESTS.parent / "benchmarks/literature/identification.py"))
as_log, error, lag, noisy, prbs, respond = (
    BOOK[name] for name in ("as_log", "error", "lag", "noisy", "prbs", "respond")
)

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


def test_the_frozen_sample_keeps_its_status():
    result = lmisyn.load(SAMPLE)
    assert result.status == "verified"
    assert len(result.plot().axes) == 2


@pytest.mark.parametrize(
    "edit",
    [
        lambda d: d.update(fit=[99.9]),
        lambda d: d.update(status="certified"),
        lambda d: d.update(plant=lmisyn.TransferMatrix([["2/(4*s+1)"]]).to_dict()),
        lambda d: d["records"][0]["y"][0].reverse(),
        lambda d: d["records"][0].update(dt=2.0),
    ],
)
def test_an_edited_result_is_refuted(edit):
    document = json.loads(SAMPLE.read_text())
    edit(document)
    assert lmisyn.check(document).status == "refuted"


def test_a_background_that_could_explain_anything_is_refused():
    document = json.loads(SAMPLE.read_text())
    document["conditions"][0]["drift"] = 40
    with pytest.raises(lmisyn.InputError, match="drift"):
        lmisyn.check(document)
