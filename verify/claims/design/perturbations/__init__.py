"""Claims that a loop stays stable under delays, a range of gains, or nonlinearities in a sector.

Their inequalities are built here, from the file's plant and controller. Nothing can be measured
of all such perturbations, so one of these claims is either proved or not met.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from lmisyn.verify.documents.design import DesignDocument
from lmisyn.verify.documents.fields import FormatError
from lmisyn.verify.documents.schema import Rows
from lmisyn.verify.exact.closed_loop import IllPosed, Interconnection
from lmisyn.verify.exact.delays.functionals import all_positive, read_variables
from lmisyn.verify.exact.matrix import Exact, Reading, read_as_typed
from lmisyn.verify.numeric.limits import reason_to_round_loop
from lmisyn.verify.verdict import AS_TYPED, Check

from .base import PerturbationClaim
from .delays import DelaysClaim
from .gains import GainRangeClaim, SectorClaim

PERTURBATIONS: dict[str, type[PerturbationClaim]] = {
    "delays": DelaysClaim,
    "gain-range": GainRangeClaim,
    "sector": SectorClaim,
}

Stored = Mapping[str, Sequence[Rows]]


def perturbation_claims(document: DesignDocument) -> dict[int, PerturbationClaim]:
    """By their places among the document's claims. The objective's level is its ``bound``."""
    return {
        index: PERTURBATIONS[claim.type](document, claim, claim.level if index else document.bound)
        for index, claim in enumerate(document.claims)
        if claim.type in PERTURBATIONS
    }


def perturbation_checks(
    document: DesignDocument, link: Interconnection
) -> tuple[list[Check], list[Check]]:
    """Those that make the file false if they fail, and those of claims that have no proof."""
    asserted: list[Check] = []
    wanted: list[Check] = []
    for index, each in perturbation_claims(document).items():
        name, witnesses = f"{each.claim.type} proof", each.claim.variables
        if witnesses is None:
            (wanted if index or each.level is None else asserted).append(
                Check(name, False, "the claim has no witness", exact=True)
            )
        elif fault := next(faults(each, link, witnesses, Exact), None):
            asserted.append(Check(name, False, fault, exact=True))
        elif not serves_as_typed(each, link, witnesses):
            detail = f"the {name} holds for the nearest doubles only, so it does not count"
            asserted.append(Check(AS_TYPED, True, detail, exact=True))
            wanted.append(Check(name, False, detail, exact=True))
        else:
            asserted.append(Check(name, True, f"the loop {stays_stable(each)}", exact=True))
    return asserted, wanted


def stays_stable(claim: PerturbationClaim) -> str:
    words = claim.words()
    return f"stays stable{' ' * words[0].isalpha()}{words}"


def unprovable(link: Interconnection) -> str | None:
    """Why no witness would prove a claim about this loop, if none would."""
    if link.problem.hull or any(link.error_sizes):
        return "it is proved neither for a hull of plants nor together with errors"
    return reason_to_round_loop(link)


def faults(
    claim: PerturbationClaim, link: Interconnection, witnesses: Sequence[Stored], read: Reading
) -> Iterator[str]:
    """What keeps ``witnesses``, one for each plant, from proving the claim under one reading."""
    if len(witnesses) != len(link.problem.vertices):
        raise FormatError("'variables' must have one entry for each plant")
    if reason := unprovable(link):
        yield reason
        return
    for plant, stored in zip(link.problem.vertices, witnesses, strict=True):
        try:
            shapes, positive = claim.conditions(link, plant, read)
        except IllPosed as error:
            yield str(error)
            continue
        for name in stored.keys() - shapes.keys():
            raise FormatError(f"a {claim.claim.type} witness has no {name!r:.60}")
        if not all_positive(positive(read_variables(stored, shapes), lambda M: M)):
            yield "the witness does not meet its inequalities"


def serves_as_typed(
    claim: PerturbationClaim, link: Interconnection, witnesses: Sequence[Stored]
) -> bool:
    with suppress(FormatError):  # as typed, a rank and with it the witness's shape may differ
        return not any(faults(claim, link, witnesses, read_as_typed))
    return False
