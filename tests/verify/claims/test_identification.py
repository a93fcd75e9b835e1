import json
from pathlib import Path

import pytest

import lmisyn

SAMPLE = Path(__file__).parents[2] / "samples/identification-format-1.json"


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


def test_a_gain_with_a_large_stated_error_is_not_verified():
    document = json.loads(SAMPLE.read_text())
    document["standard_errors"][0][0][0] = 0.4 * abs(lmisyn.load(SAMPLE).plant[0, 0].dc_gain)
    verdict = lmisyn.check(document)
    assert verdict.status == "not_found"
    assert "gain from input 1" in verdict.reason
    document["standard_errors"][0].append([0.1, 0.1])
    with pytest.raises(lmisyn.InputError, match="a pair for each element"):
        lmisyn.check(document)


def test_a_background_that_could_explain_anything_is_refused():
    document = json.loads(SAMPLE.read_text())
    document["conditions"][0]["drift"] = 40
    with pytest.raises(lmisyn.InputError, match="drift"):
        lmisyn.check(document)
