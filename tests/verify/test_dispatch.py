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


def test_a_bench_does_not_stand_for_a_row_that_holds_for_the_doubles_only(monkeypatch):
    honest = design.check

    def check(document):
        verdict = honest(document)
        return Verdict(Status.VERIFIED, (AS_TYPED,)) if verdict.status == "certified" else verdict

    monkeypatch.setattr(design, "check", check)
    result = lmisyn.load(SAMPLE.with_name("bench-format-1.json"))
    assert result.status == "not_found"
    assert "row 0" in result.notes[-1] and AS_TYPED.detail in result.notes[-1]
    assert result.design(0).status == "verified"


@pytest.mark.parametrize(("name", "expected"), [("mended", "certified"), ("spoilt", "verified")])
def test_a_migration_can_restore_a_status_but_not_lower_it(name, expected, monkeypatch):
    verdicts = {"mended": Verdict(Status.CERTIFIED), "spoilt": Verdict(Status.REFUTED)}
    lowered = Verdict(Status.VERIFIED, (AS_TYPED,))
    monkeypatch.setattr(design, "check", lambda document: verdicts.get(document.lmisyn, lowered))
    monkeypatch.setattr(lmisyn.Design, "_migrated", lambda document: {**document, "lmisyn": name})
    result = lmisyn.load(SAMPLE)
    assert (result.status, result.to_dict()["lmisyn"]) == (expected, "0.1.0")
