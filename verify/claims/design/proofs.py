"""Check the witnesses of one requirement, for the doubles and for the numbers as typed."""

from typing import NamedTuple

from lmisyn.verify.documents.design import Claim, StoredWitness
from lmisyn.verify.documents.design_problem import Requirement
from lmisyn.verify.exact.closed_loop import IllPosed
from lmisyn.verify.exact.matrix import Exact, Reading, read_as_typed
from lmisyn.verify.verdict import AS_TYPED, Check

from .loops import DesignLoops, claim_of


class Proof(NamedTuple):
    """A failed check among ``checks`` makes the file false, whether or not the claim is."""

    proved: bool
    checks: list[Check]


def check_proof(design: DesignLoops, requirement: Requirement, claim: Claim) -> Proof:
    """``claim`` holds the ``witness``, and perhaps another for the numbers as typed."""
    name = f"{requirement.kind} proof"
    entries, second = (
        (w or {}).get(requirement.kind) for w in (claim.witness, claim.witness_as_typed)
    )
    if entries is None:
        bare = requirement is design.objective and requirement.is_norm
        bare &= requirement.level is not None
        return Proof(False, [Check(name, False, "the bound has no witness", exact=True)] * bare)
    if requirement.level is None:
        return Proof(False, [Check(name, False, "the witness has no bound to prove", exact=True)])
    fault = _fault(design, requirement, entries, Exact)
    if not fault and second is not None:
        fault = _fault(design, requirement, second, read_as_typed)
    if fault:
        return Proof(False, [Check(name, False, fault, exact=True)])
    if second is None and not design.serves_as_typed(requirement, entries):
        detail = f"the {name} holds for the nearest doubles only, so it does not count"
        return Proof(False, [Check(AS_TYPED, True, detail, exact=True)])
    detail = f"the {claim_of(requirement).words} is below {requirement.limit!r}"
    return Proof(True, [Check(name, True, detail, exact=True)])


def _fault(
    design: DesignLoops, requirement: Requirement, entries: list[StoredWitness], read: Reading
) -> str | None:
    try:
        if design.proves(requirement, entries, read):
            return None
        return design.unprovable(requirement, read) or "the witness does not meet its inequalities"
    except IllPosed as error:
        return str(error)
