"""A stored status is a claim like any other."""

import json
from pathlib import Path

import pytest

import lmisyn
from lmisyn.verify import Check, Status, Verdict
from lmisyn.verify.claims import design

SAMPLE = Path(__file__).parents[1] / "samples" / "design-format-1.json"
AS_TYPED = Check("as typed", True, "the proof holds for the nearest doubles only")
OTHER = Check("stable", True)


@pytest.mark.parametrize(
    ("stored", "found", "reason", "expected"),
    [
        ("certified", "verified", AS_TYPED, "verified"),
        ("certified", "not_found", AS_TYPED, "not_found"),
        ("infeasible", "not_found", AS_TYPED, "not_found"),
        ("certified", "verified", OTHER, "refuted"),
        ("infeasible", "not_found", OTHER, "refuted"),
        ("infeasible", "certified", AS_TYPED, "refuted"),
        ("certified", "infeasible", AS_TYPED, "refuted"),
        ("certified", "verified", Check("as typed", False), "refuted"),
    ],
)
def test_only_the_as_typed_rule_excuses_a_lower_status(
    stored, found, reason, expected, monkeypatch
):
    monkeypatch.setattr(design, "check", lambda _: Verdict(Status(found), (reason,)))
    document = {**json.loads(SAMPLE.read_text()), "status": stored}
    assert lmisyn.check(document).status == expected


def test_load_shows_the_lower_status_and_says_why(monkeypatch):
    monkeypatch.setattr(design, "check", lambda _: Verdict(Status.VERIFIED, (AS_TYPED,)))
    result = lmisyn.load(SAMPLE)
    assert str(result).startswith("verified")
    assert result.notes[-1] == f"the file says certified, but {AS_TYPED.detail}"
    assert result.to_dict()["certificate"] == json.loads(SAMPLE.read_text())["certificate"]
