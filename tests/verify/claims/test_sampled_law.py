import json
from pathlib import Path

import pytest

from lmisyn import InputError, check, load, tune

SAMPLE = Path(__file__).parents[2] / "samples/sampled-law-format-1.json"
PLANT = {"A": [[0.8, 0.1], [0, 0.6]], "B": [[1], [0.5]], "C": [[1, 0]], "dt": 0.1}


def tuned(method, **options):
    return tune(PLANT, method=method, **options).to_dict()


def test_the_frozen_sample_keeps_its_status():
    assert load(SAMPLE).status == "certified"


@pytest.mark.parametrize(
    "edit",
    [
        lambda d: d["controller"].update(Ki=[[-1.0]]),
        lambda d: d.update(error_covariance=[[1e-6]]),
        lambda d: d.update(achieved=0.01),
        lambda d: d["noise"].update(measurement_noise=[[9.0]]),
        lambda d: d["law"].update(gain=[[50.0]]),
        lambda d: d["law"].update(gamma=1.9),
    ],
)
def test_edits_are_refuted(edit):
    edit(document := json.loads(SAMPLE.read_text()))
    assert check(document).status == "refuted"


@pytest.mark.parametrize(
    ("method", "edit", "cause"),
    [
        ("two-gain", {"method": "kalman"}, "unknown value"),
        ("two-gain", {"method": "stochastic-pid"}, "ends at no pi controller"),
        ("two-gain", {"method": "two-gain-output"}, "has no 'drift'"),
        ("two-gain", {"method": "model-free"}, "has no 'initial_covariance'"),
        ("model-free", {"method": "two-gain"}, "has no 'gain'"),
        ("two-gain", {"law": {}}, "initial_covariance"),
        ("two-gain", {"law": {"initial_covariance": [[1]]}}, "initial_covariance"),
    ],
)
def test_a_method_and_its_law_must_fit_the_file(method, edit, cause):
    with pytest.raises(InputError, match=cause):
        check(tuned(method) | edit)


def test_gains_from_another_recursion_are_refuted():
    document = tuned("suboptimal-pid", state_matrix=0.1, drift=0.01)
    assert check(document).status == "certified"
    del document["law"]["state_matrix"]
    verdict = check(document | {"method": "stochastic-pid", "believed_covariance": None})
    assert verdict.status == "refuted"
    assert "the stochastic-pid recursion must settle" in verdict.reason


@pytest.mark.parametrize("method", ["stochastic-pid", "two-gain", "two-gain-output"])
def test_the_recursions_own_covariance_is_checked(method):
    document = tuned(method)
    document["believed_covariance"][0][0] *= 1.1
    assert "final gain" in check(document).reason
