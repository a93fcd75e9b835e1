"""Files whose every witness is good, or absent, and which still say something false."""

import json
from pathlib import Path

import numpy as np
import pytest

import lmisyn
from lmisyn import InputError

SAMPLES = Path(__file__).parents[3] / "samples"
FIRST_ORDER = {"A": 1, "B1": 1, "B2": 1, "C1": 1, "C2": 1}
HIDDEN = {"A": 1, "B2": 0, "C2": 1}


def sample(kind):
    return json.loads((SAMPLES / f"{kind}-format-1.json").read_text())


def infeasible(designs, plant, obstacle, family="static", **fields):
    document = designs.document(plant, None, structure={"type": family}, **fields)
    document["certificate"]["infeasible"] = {"type": obstacle, "vertex": 0}
    return document


def test_a_custom_claim_does_not_hide_a_false_norm(designs):
    document = designs.judged(FIRST_ORDER, -3, {"type": "custom", "name": "mine"}, "stable")
    assert document["status"] == "verified"
    assert designs.status(document | {"achieved": 1e-3}) == "refuted"
    with pytest.raises(InputError, match="must be the objective"):
        lmisyn.check(document | {"objective": "hinf"})


@pytest.mark.parametrize(("claim", "name"), [("hinf", "decay"), ("stable", "level")])
def test_a_claim_holds_nothing_that_goes_unchecked(designs, claim, name):
    document = designs.certified(FIRST_ORDER, -3, claim)
    with pytest.raises(InputError, match=f"has no '{name}'"):
        lmisyn.check(designs.edited(document, f"certificate.claims.0.{name}", 50))


def test_a_slow_pole_does_not_hide_a_direct_path(designs):
    """5 + 1/(s + 1e-10) has no H2 norm, although 5 is tiny beside its H∞ norm."""
    plant = FIRST_ORDER | {"A": -1e-10}
    assert designs.status(designs.document(plant, 0, "h2", level=1e5)) == "verified"
    assert designs.status(designs.document(plant | {"D11": 5}, 0, "h2", level=1e5)) == "not_found"


@pytest.mark.parametrize("norm", ["hinf", "peak"])
def test_a_level_is_not_met_by_rounding(designs, norm):
    """The loop is 1/(s + 1), but in doubles 1e20 + 1 − 1e20 is zero."""
    plant = {"A": -np.eye(2), "B1": [[1e20], [1e20]], "C1": [[1, -1]], "D12": 1}
    plant |= {"B2": [[0], [0]], "C2": [[1, 0]]}
    as_objective = designs.document(plant, 1e-20, norm, level=0.5)
    as_limit = designs.document(plant, 1e-20, "stable", {"type": norm, "level": 0.5})
    assert designs.status(as_objective) == designs.status(as_limit) == "not_found"


def test_a_sampling_period_that_overflows_is_refused(designs):
    """The peak gain is 10, and would be measured as zero."""
    plant = FIRST_ORDER | {"A": -0.9, "dt": 5e-324}
    with pytest.raises(InputError, match="dt must be"):
        lmisyn.check(designs.document(plant, 0, "peak", level=5))


def test_a_pd_controller_has_no_integrator(designs):
    document = designs.certified(FIRST_ORDER, {"type": "pd", "Kp": -3, "Ki": 0, "Kd": 0})
    with pytest.raises(InputError, match="no integrator"):
        lmisyn.check(designs.edited(document, "controller.integrated", [0]))


def test_an_obstacle_is_about_a_known_family(designs):
    """An ideal derivative escapes this obstacle, however its name is spelt."""
    plant = {"E": [[0, 1], [0, 0]], "A": np.eye(2), "B2": [[1], [0]], "C2": [[1, 1]]}
    assert designs.status(infeasible(designs, plant, "impulse")) == "infeasible"
    with pytest.raises(InputError, match="unknown value 'PID'"):
        lmisyn.check(infeasible(designs, plant, "impulse", "PID"))


def test_a_verdict_names_the_plant_that_it_is_about(designs):
    delayed = {"G": [[{"num": [1], "den": [1, 1], "delay": 1}]]}
    verdict = lmisyn.check(infeasible(designs, HIDDEN, "unreachable", delayed_plant=delayed))
    assert "Padé" in verdict.checks[-1].detail

    plant = {"E": [[1, 1], [1, 1 - 2**-50]], "A": -np.eye(2), "B2": [[0], [0]], "C2": [[0, 0]]}
    verdict = lmisyn.check(designs.document(plant, 0))  # as written, it has a pole near +2e15
    assert "taken to have rank 1" in verdict.checks[-1].detail


def test_an_overflow_does_not_excuse_a_set_point(designs):
    document = designs.edited(sample("quasi-pid"), "set_point.output.0", np.finfo(float).max)
    assert designs.status(document) == "refuted"


def test_a_large_gamma_does_not_hide_the_smallest(designs):
    """Shimizu's five-state plant is unstable for small γ."""
    document = lmisyn.tune("quasi_pid_five_state", method="quasi-pid", gamma=1e5).to_dict()
    assert document["status"] == "certified"
    assert designs.status(designs.edited(document, "construction.smallest_gamma", 0)) == "refuted"


def test_a_decaying_gain_does_not_end_at_a_negative_floor(designs):
    document = sample("sampled-law")
    document["law"] |= {"gain": [[-0.5]], "gain_floor": -1, "gain_decay": 0.5}
    with pytest.raises(InputError, match="out of its range"):
        designs.status(document)


def test_a_transfer_matrix_is_not_taken_for_a_sampled_one(designs):
    with pytest.raises(InputError, match="has no 'dt'"):
        lmisyn.check(designs.edited(sample("pairing"), "plant.dt", 1))


@pytest.mark.parametrize("setting", [{"max_gain": 2.0}, {"tau": 0.1}])
def test_a_bench_row_keeps_to_the_settings(designs, setting):
    document = sample("bench")  # its gain is −2.41
    assert designs.status(document | {"settings": document["settings"] | setting}) == "refuted"


def test_a_full_gain_is_no_row_of_a_diagonal_bench(designs):
    document, eye = sample("bench"), np.eye(2)
    plant = designs.blocks({"A": eye, "B1": eye, "B2": eye, "C1": eye, "C2": eye})
    design = designs.certified(plant, [[-3, 1], [0, -3]], "h2")
    document["plants"]["unstable"], document["reference"] = plant, None
    del design["plant"]
    document["designs"][0] = design | {"search": document["designs"][0]["search"]}
    unknown = ("lower_bound", "lower_bound_proved", "reference", "standing", "seconds_to_reference")
    document["rows"][0] |= dict.fromkeys(unknown) | {k: design[k] for k in ("achieved", "bound")}
    document["rows"][0]["states"] = 2
    assert designs.status(document) == "verified"
    assert designs.status(designs.edited(document, "settings.diagonal", True)) == "refuted"


def test_a_bench_row_is_not_infeasible_for_a_harder_question(designs):
    """The plant is stable as it stands, but its pole cannot be moved left of −2."""
    document = designs.edited(sample("bench"), "plants.unreachable.A", [[-1]])
    document["designs"][1]["certificate"]["claims"].append({"type": "stable", "decay": 2})
    assert designs.status(document) == "refuted"
    document["designs"][1] |= {"objective": "stabilize"}
    del document["designs"][1]["certificate"]["claims"][0]
    document["rows"][1]["objective"] = "stabilize"
    document["axes"]["objective"].append("stabilize")
    assert "another case" in lmisyn.check(document).reason


def test_a_name_that_cannot_be_printed_gives_no_traceback(cli, tmp_path):
    text = json.dumps(sample("bench") | {"reference": None}).replace('"unstable"', r'"\ud800"')
    (path := tmp_path / "bench.json").write_text(text)
    assert cli("verify", path).stdout.count(r"\ud800")
