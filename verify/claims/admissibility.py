"""Judge whether E x' = A x is admissible: regular, free of impulses, and stable."""

from typing import Any

import numpy as np

from lmisyn.verify.documents.fields import Document, FormatError, field
from lmisyn.verify.exact.closed_loop import IllPosed
from lmisyn.verify.exact.infeasibility import roots_inside
from lmisyn.verify.exact.matrix import Exact
from lmisyn.verify.exact.subject import Subject
from lmisyn.verify.numeric.design import requirement_checks, worst
from lmisyn.verify.numeric.rounded import Rounded
from lmisyn.verify.verdict import Check, Status, Verdict

from .design.judge import descriptor_checks, proof_check

OUTCOMES = ("irregular", "impulsive", "unstable", "admissible")
_MAX_ROUTH_STATES, _MAX_ROUTH_BITS = 30, 100_000


def as_design(document: Document) -> dict[str, Any]:
    """The design that claims the same: stability under a zero gain."""
    plant = field(document, "plant")
    n, witness = len(field(plant, "A", list)), field(document, "certificate").get("witness")
    return {
        "plant": {**plant, "B2": [[0]] * n, "C2": [[0] * n]},
        "controller": {"type": "static", "K": [[0]]},
        "objective": "stabilize",
        "certificate": {"claims": [{"type": "stable", "witness": witness}]},
    }


def check(document: Document) -> Verdict:
    """The claim is admissibility, so any other outcome is ``refuted``, with its cause."""
    stored = field(document, "outcome", str)
    if stored not in OUTCOMES:
        raise FormatError(f"unknown outcome {stored!r:.60}")
    outcome, verdict = classify(document)
    if stored == outcome:
        return verdict
    differs = Check("outcome", False, f"the file says {stored}, but the plant is {outcome}")
    return Verdict(Status.REFUTED, (*verdict.checks, differs))


def classify(document: Document) -> tuple[str, Verdict]:
    """The first of the ``OUTCOMES`` that applies, and the checks that show it."""
    design = as_design(document)
    subject = Subject(design)
    region, exact = subject.requirements[0], not subject.inexact
    try:
        loop = subject.loops(region)[0]
    except IllPosed:
        plant = subject.problem.vertices[0]
        if not _is_regular(plant["E"], plant["A"], exact):
            singular = Check("regular", False, "det(sE − A) is zero for every s", exact)
            return "irregular", Verdict(Status.REFUTED, (singular,))
        short = Check(
            "impulse-free", False, "the degree of det(sE − A) is below the rank of E", exact
        )
        return "impulsive", Verdict(Status.REFUTED, (short,))
    degree = f"det(sE − A) has degree {loop.states}, the rank of E"
    checks = [Check("regular and impulse-free", True, degree, exact)]
    proof = proof_check(subject, region, design["certificate"]["claims"])
    if proof is not None and not proof.passed:  # a bad witness says nothing about the plant
        outcome = classify({**document, "certificate": {}})[0]
        return outcome, Verdict(Status.REFUTED, (*checks, proof))
    if proof is None and exact and _routh_is_affordable(loop.A):
        inside = roots_inside(loop.A.flint.charpoly(), region)
        detail = f"{'every' if inside else 'not every'} pole is stable"
        proof = None if inside is None else Check("Routh test", inside, detail, True)
    if subject.inexact:
        checks.append(Check("floating point only", True, subject.inexact))
    proved = proof is not None and proof.passed
    with np.errstate(all="ignore"):
        found = worst(subject, region)
        checks += [proof] if proof else []
        checks += [*requirement_checks(region, found, proved), *descriptor_checks(subject, region)]
    verdict = Verdict.of(checks, Status.CERTIFIED if proved else Status.VERIFIED)
    return ("unstable" if verdict.status is Status.REFUTED else "admissible"), verdict


def _routh_is_affordable(A: Exact) -> bool:
    return A.shape[0] <= _MAX_ROUTH_STATES and A.shape[0] * A.bits() <= _MAX_ROUTH_BITS


def _is_regular(E: Any, A: Any, exact: bool) -> bool:
    n = len(A)
    if exact:  # det(sE − A) has at most n roots
        pencil = Exact(E), Exact(A)
        return any((pencil[0] * s - pencil[1]).rank() == n for s in range(n + 1))
    unit = np.abs(A).max() / (np.abs(E).max() or 1) or 1
    return any(Rounded(E * s * unit - A).rank() == n for s in (0.0, 7.3e-4, 0.61, -1.7))
