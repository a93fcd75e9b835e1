"""``lmisyn.ranges`` and its command, on plants that are not the book's."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmisyn

CUBIC = {"G": [["1/(s+1)^3"]]}
EXAMPLE = "gain_range_example"
STRUCTURES = [
    ("p", 2, 2, None),
    ("p", 1, 3, None),
    ("pi", 2, 1, None),
    ("pi", 2, 2, None),
    ("pd", 2, 2, None),
    ("pd", 1, 2, 0.1),
    ("pid", 1, 1, None),
    ("pid", 1, 1, 0.05),
]


@given(st.integers(0, 10**6), st.sampled_from(STRUCTURES), st.integers(3, 5))
def test_grown_boxes_are_sound_and_tight(assert_sound_and_tight, seed, structure, states):
    controller, controls, measurements, tau = structure
    random = np.random.default_rng(seed)
    A = random.normal(size=(states, states))
    plant = {
        "A": A - (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(states),
        "B": random.normal(size=(states, controls)),
        "C": random.normal(size=(measurements, states)),
    }
    assert_sound_and_tight(lmisyn.ranges(plant, controller=controller, tau=tau))


def test_six_gains_with_five_infinite_ends(assert_sound_and_tight):
    random = np.random.default_rng([3, 2, 2])
    n = random.integers(3, 9)
    A = random.normal(size=(n, n))
    A -= (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(n)
    plant = {"A": A, "B": random.normal(size=(n, 2)), "C": random.normal(size=(2, n))}
    result = lmisyn.ranges(plant, controller="pid")
    assert_sound_and_tight(result)
    assert np.isinf(result.ranges).sum() == 5


@pytest.mark.parametrize(
    ("plant", "expected"),
    [
        (CUBIC, [-1, 8]),
        ({"G": [["1/(s-1)"]]}, [1, np.inf]),
        ({"G": [["(1-s)/(1+s)"]]}, [-1, 1]),
        ({"G": [["1e-9/(1e-6*s+1)^3"]]}, [-1e9, 8e9]),
        ({"A": [[-3e12, 0], [0, -2e12]], "B": [[0], [1]], "C": [[-1, 2]]}, [-1e12, np.inf]),
        ({"E": [[1, 0], [0, 0]], "A": -np.eye(2), "B": [[1], [1]], "C": [[2, -1]]}, [-1, 1]),
        ({"A": -1, "B": 0, "C": 1}, [-np.inf, np.inf]),
    ],
)
def test_ranges_of_one_gain(plant, expected):
    result = lmisyn.ranges(plant)
    assert result.status == "certified"
    assert result.ranges[0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("plant", "options", "reason"),
    [
        ({"G": [["1/s^2"]]}, {}, "no term in s^1"),
        ({"G": [["s/(s+1)^2"]]}, {"controller": "pi"}, "s = 0"),
        ({"A": [[2, 0], [0, -1]], "B": [[0], [1]], "C": [[1, 1]]}, {}, "s = 2"),
        ({"G": [["(s-1)/((s-2)*(s+3))"]]}, {}, "unstable between"),
    ],
)
def test_impossible_loops_are_proved_so(plant, options, reason):
    result = lmisyn.ranges(plant, **options)
    assert result.status == "infeasible"
    assert reason in result.notes[0]


def test_priority_widens_the_gain_named():
    first, second = (lmisyn.ranges(EXAMPLE, priority=name).ranges for name in ("kp1", "kp2"))
    assert np.ptp(first[0]) > np.ptp(second[0])
    assert np.ptp(first[1]) < np.ptp(second[1])


def test_held_gains_stay_put():
    result = lmisyn.ranges(CUBIC, controller="pi", nominal=[2, 0.5], vary="ki")
    assert result.ranges == pytest.approx(np.array([[2, 2], [0, 2]]), abs=1e-5)
    assert result.controller_at([2, 1]).Ki == 1


def test_max_gain_is_named_as_the_limit():
    result = lmisyn.ranges(CUBIC, max_gain=5)
    assert result.ranges[0, 1] == 5
    assert "max_gain" in result.notes[0]


def test_groups_share_gains():
    plant = {"A": -np.eye(3), "B": np.eye(3), "C": np.diag([1, 2, 4])}
    result = lmisyn.ranges(plant, gains=[2, 1])
    assert result.ranges == pytest.approx(np.array([[-0.5, np.inf], [-0.25, np.inf]]), rel=2e-3)


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (CUBIC, {"nominal": 9}, "do not stabilise"),
        (CUBIC, {"box": "2:1"}, "empty"),
        (CUBIC, {"box": "0:nan"}, "finite"),
        (CUBIC, {"box": "0:1,0:1"}, "one entry for each of kp"),
        (CUBIC, {"box": "0:1", "relax": 0.3}, "cannot go with box"),
        (CUBIC, {"tau": 0.1}, "pd or pid"),
        (CUBIC, {"priority": "kq"}, "unknown gain"),
        (CUBIC, {"method": "polytopic", "box": "-0.5:1", "solver": "x"}, "unknown solver"),
        (EXAMPLE, {"controller": "pid", "gains": "full"}, "the limit is 8"),
        (EXAMPLE, {"controller": "pid", "method": "polytopic"}, "64 vertices"),
        ("wood_berry", {}, "delay"),
        ({"A": 0.5, "B": 1, "C": 1, "dt": 1}, {}, "sampled"),
        ({"A": -1, "B": 1, "C": 1, "D": 1}, {"controller": "pd"}, "filter"),
        ({"A": -1, "B": [[1, 1]], "C": 1}, {"common": True}, "not square"),
    ],
)
def test_bad_input_names_its_cause(plant, options, message):
    with pytest.raises(lmisyn.InputError, match=message):
        lmisyn.ranges(plant, **options)


def test_command_saves_what_verify_accepts(cli, tmp_path):
    run = cli("ranges", EXAMPLE, "--common", "--json", "--out", tmp_path / "r.json")
    assert run.exit_code == 0
    assert json.loads(run.stdout)["ranges"][0] == pytest.approx([-0.55221, 1.55221], abs=1e-5)
    assert cli("verify", tmp_path / "r.json").exit_code == 0


def test_command_refutes_and_refuses(cli):
    run = cli("ranges", EXAMPLE, "--box=-1.6556:1.2,-0.45225:100", "--json")
    assert run.exit_code == 1
    assert len(json.loads(run.stdout)["counterexample"]) == 2
    assert cli("ranges", EXAMPLE, "--box=1").exit_code == 2


@pytest.mark.parametrize("options", [{}, {"common": True}, {"box": "0:inf,0:inf"}])
def test_plots_show_the_box(options):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = lmisyn.ranges(EXAMPLE, **options).plot()
    labels = figure.axes[0].get_legend_handles_labels()[1]
    assert labels == ["stable", "asked" if "box" in options else "certified", "unstable"]
    pyplot.close(figure)


def test_a_search_that_gives_up_returns_a_loose_box_and_says_so(monkeypatch):
    monkeypatch.setattr("lmisyn.iterative.regions.gains.growing._ATTEMPTS", 0)
    result = lmisyn.ranges(CUBIC)
    assert result.status == "certified"
    assert -1 < result.ranges[0, 0] < 0 < result.ranges[0, 1] < 7.9
    assert "No tight box" in result.notes[0]


def test_a_region_that_is_empty_by_a_vanishing_minor_prints():
    double_integrator = {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0]}
    assert "infeasible" in str(lmisyn.ranges(double_integrator))
