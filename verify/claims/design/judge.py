"""Judge a design document: exact proofs first, then measurements and simulations."""

from collections.abc import Iterator

import numpy as np

from lmisyn.verify.documents.design_problem import NORMS, Requirement, optional, plain_stability
from lmisyn.verify.documents.fields import Document, field
from lmisyn.verify.exact import infeasibility as infeasible
from lmisyn.verify.exact import lower_bound
from lmisyn.verify.exact.closed_loop import IllPosed
from lmisyn.verify.exact.subject import Subject
from lmisyn.verify.numeric.design import (
    QUANTITIES,
    Measurement,
    clearly_below,
    direct_path_checks,
    figure_checks,
    requirement_checks,
    schur_checks,
    worst,
)
from lmisyn.verify.verdict import Check, Status, Verdict


def check(document: Document) -> Verdict:
    """The status that a design document earns, whatever it says of itself."""
    with np.errstate(all="ignore"):
        if document.get("controller") is None:
            return _without_design(document)
        return _design(document)


def _lower_bound_checks(document: Document) -> list[Check]:
    return [] if optional(document, "lower_bound") is None else lower_bound.checks(document)


def _without_design(document: Document) -> Verdict:
    absent = Check("controller", False, "there is no controller")
    if document.get("bound") is not None or document.get("achieved") is not None:
        return Verdict(Status.REFUTED, (absent,))
    if document.get("certificate") and field(document, "certificate").get("infeasible") is not None:
        if field(document["certificate"], "infeasible").get("type") == "lower_bound":
            checks = lower_bound.rules_out_level(document)
        else:
            checks = [infeasible.check(document), *_lower_bound_checks(document)]
        if document.get("delayed_plant") is not None:
            checks.append(Check("scope", True, "the proof is about the Padé model, not the delays"))
        return Verdict.of(checks, Status.INFEASIBLE)
    return _unmet(document, _lower_bound_checks(document), [absent])


def _unmet(document: Document, asserted: list[Check], wanted: list[Check]) -> Verdict:
    """A miss is ``not_found`` if the file admits it and says nothing false."""
    honest = document.get("status") in (None, Status.NOT_FOUND) and all(c.passed for c in asserted)
    return Verdict(Status.NOT_FOUND if honest else Status.REFUTED, (*asserted, *wanted))


def _design(document: Document) -> Verdict:
    subject = Subject(document)
    claims = document["certificate"]["claims"]
    asserted: list[Check] = []  # statements of the file: if one fails, the file is false
    wanted: list[Check] = []  # requirements that the file does not claim to have proved
    all_proved = True
    for requirement in subject.requirements or [plain_stability(subject.problem.dt)]:
        proof = proof_check(subject, requirement, claims)
        proved = proof is not None and proof.passed
        all_proved &= proved
        asserted += [proof] if proof else []
        try:
            found = worst(subject, requirement)
        except IllPosed as error:
            wanted.append(Check("well posed", False, str(error), exact=not subject.inexact))
            continue
        (asserted if proved else wanted).extend(
            [
                *requirement_checks(requirement, found, proved),
                *descriptor_checks(subject, requirement),
            ]
        )
        if not proved:
            wanted += direct_path_checks(subject, requirement)
        if requirement is subject.objective:
            asserted += figure_checks(document, subject, requirement, found)
            wanted += _level_checks(optional(document, "level"), requirement, found)
    if document.get("bound") is not None and claims[0]["type"] not in NORMS:
        asserted.append(Check("bound", False, "only a norm can have a bound"))
    if document.get("achieved") is not None and subject.objective is None:
        asserted.append(Check("achieved", False, "a custom objective cannot be measured"))
    asserted += _lower_bound_checks(document)
    if subject.inexact:  # a reader must learn it, since E may have been taken for singular
        wanted.append(Check("floating point only", True, subject.inexact))
    beyond_proof = list(_checks_beyond_proof(document))
    wanted += beyond_proof
    if not all(c.passed for c in (*asserted, *wanted)):
        return _unmet(document, asserted, wanted)
    status = Status.CERTIFIED if all_proved and not beyond_proof else Status.VERIFIED
    return Verdict(status, (*asserted, *wanted))


def proof_check(subject: Subject, requirement: Requirement, claims: list[Document]) -> Check | None:
    """The exact check of the requirement's witness, or None if the file offers no proof."""
    kind, name = requirement.kind, f"{requirement.kind} proof"
    claim = claims[requirement.claim] if requirement.claim >= 0 else {}
    entries = None if claim.get("witness") is None else field(claim, "witness").get(kind)
    if entries is None:
        bare = requirement is subject.objective and kind in NORMS and requirement.level is not None
        return Check(name, False, "the bound has no witness", exact=True) if bare else None
    if requirement.level is None:
        return Check(name, False, "the witness has no bound to prove", exact=True)
    try:
        if subject.proves(requirement, entries):
            detail = f"{QUANTITIES[kind]} is below {requirement.limit:.9g}"
            return Check(name, True, detail, exact=True)
        reason = subject.unprovable(requirement) or "the witness does not meet its inequalities"
    except IllPosed as error:
        reason = str(error)
    return Check(name, False, reason, exact=True)


def descriptor_checks(subject: Subject, requirement: Requirement) -> Iterator[Check]:
    """For a plant with an E, the poles again, from the loop as it was before its reduction."""
    region = plain_stability(subject.problem.dt) if requirement.kind in NORMS else requirement
    for plant, (closed, loop) in zip(
        subject.problem.vertices, subject.closings(requirement), strict=True
    ):
        if loop.states and not np.array_equal(plant["E"], np.eye(len(plant["E"]))):
            yield from schur_checks(closed, loop.states, region)


def _level_checks(asked: float | None, objective: Requirement, found: Measurement) -> list[Check]:
    if asked is None or objective.kind not in NORMS:
        return []
    reached = found.value if objective.level is None else objective.level
    detail = f"{reached:.9g} against the level {asked:.9g}"
    if objective.level is None:
        return [clearly_below("level", detail, objective.kind, found, asked)]
    return [Check("level", reached <= asked, detail)]


def _checks_beyond_proof(document: Document) -> Iterator[Check]:
    """For claims that no witness can prove, so that the design is at best verified."""
    for claim in document["certificate"]["claims"]:
        if claim["type"] == "custom":
            yield Check("custom claim", True, f"{claim.get('name')!r:.60} was not checked")
    if document.get("delayed_plant") is not None:
        from lmisyn.verify.claims.true_delays import delayed_design_checks

        yield from delayed_design_checks(document)
