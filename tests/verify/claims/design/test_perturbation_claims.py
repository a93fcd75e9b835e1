"""The checker builds these inequalities itself, so a file that claims more is refuted."""

import json
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

import lmisyn

SAMPLES = Path(__file__).parents[3] / "samples" / "0.2.0"
FIRST, SECOND, THIRD = (("certificate", "claims", index) for index in range(3))


def edited(name, *edits):
    document = json.loads((SAMPLES / f"design-{name}.json").read_text())
    for *path, key, value in edits:
        reduce(getitem, path, document)[key] = value
    return document


@pytest.mark.parametrize("name", ["delays", "gain-range-and-sector"])
def test_the_samples_are_certified(name):
    assert lmisyn.check(edited(name)).status == "certified"


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("delays", (*FIRST, "longest", [1, 1.5])),
        ("delays", ("bound", 0.5)),
        ("delays", ("plant", "Bd", [[[0]], [[4]]])),
        ("delays", ("plant", "Ad", [[[3]], [[0]]])),
        ("delays", ("controller", "K", [[-6]])),
        ("delays", (*FIRST, "variables", None)),
        ("gain-range-and-sector", (*SECOND, "low", [0.2])),
        ("gain-range-and-sector", (*THIRD, "low", [0.2])),
        ("gain-range-and-sector", (*THIRD, "decay", 1.1)),
        ("gain-range-and-sector", (*THIRD, "variables", [{"P": [[[-1]]], "S": [[[-1]]]}])),
    ],
)
def test_a_false_claim_fails_its_proof(name, edit):
    verdict = lmisyn.check(edited(name, edit))
    failed = {check.name for check in verdict.checks if not check.passed}
    assert verdict.status == "refuted"
    assert failed & {"delays proof", "gain-range proof", "sector proof"}


def test_a_claim_without_a_witness_is_not_met():
    bare = edited("gain-range-and-sector", (*SECOND, "variables", None), ("status", None))
    assert lmisyn.check(bare).status == "not_found"


def test_a_proof_does_not_extend_to_errors():
    errors = ("uncertainty", {"M": [[1]], "Na": [[1e-3]]})
    document = edited("gain-range-and-sector", errors, (*FIRST, "witness", None))
    assert "together with errors" in lmisyn.check(document).reason


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ((*FIRST, "rate", "any"), "'P'|P must|'X'"),
        ((*FIRST, "longest", [1]), "one number for each delay"),
        ((*SECOND, "decay", 0.1), "no other but stability"),
        (("certificate", "claims", [{"type": "stable"}]), "needs a delays claim"),
        (("lower_bound", 0.1), "has no 'lower_bound'"),
        (("plant", "Bd", None), "one matrix for each delay"),
    ],
)
def test_a_delayed_plant_admits_no_claim_that_ignores_its_delays(edit, words):
    with pytest.raises(lmisyn.InputError, match=words):
        lmisyn.check(edited("delays", edit))


def test_infeasibility_does_not_rest_on_a_rounded_sum():
    """−1e−17 + 1 − 1 is zero in floating point, but this mode is stable without delay."""
    plant = {"A": [[0, 0], [0, -1]], "Bd": [0, 1], "C": [1, 1], "delays": 0.1}
    document = lmisyn.design(plant).to_dict()
    assert document["status"] == "infeasible"
    pair = [[[1, 0], [0, 0]], [[-1, 0], [0, 0]]]
    document["plant"] |= {"A": [[-1e-17, 0], [0, -1]], "Ad": pair, "Bd": [[[0], [1]]] * 2}
    assert lmisyn.check(document).status == "refuted"
