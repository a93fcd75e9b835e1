import runpy
from pathlib import Path

import pytest

import lmisyn

BOOK = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/literature/pairing.py"))


@pytest.mark.parametrize(
    "edit",
    [
        lambda d: d.update(pairing=d["ranking"][1]["pairing"]),
        lambda d: d.update(niederlinski=1.0),
        lambda d: d.update(status="certified"),
        lambda d: d["ranking"].reverse(),
        lambda d: d["ranking"].pop(1),
        lambda d: d["rga"].reverse(),
        lambda d: d["interaction"].reverse(),
        lambda d: d["dria"].reverse(),
        lambda d: d["dris"][0]["failed"].reverse(),
        lambda d: d["dcli"]["multiple"].update(holds=not d["dcli"]["multiple"]["holds"]),
        lambda d: d["plant"]["G"].reverse(),
    ],
)
def test_an_edited_result_is_refuted(edit):
    document = lmisyn.pair(BOOK["PETLYUK"]).to_dict()
    edit(document)
    assert lmisyn.check(document).status == "refuted"
