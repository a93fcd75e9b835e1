"""Send a result document to the checker for its kind."""

from importlib import import_module

from .documents import validated
from .documents.fields import Document
from .documents.schema import Header
from .verdict import AS_TYPED, Check, Status, Verdict

# What a file may fall to when its proof holds for the doubles, but not for the numbers as typed.
_WITHOUT_PROOF = {
    Status.CERTIFIED: (Status.VERIFIED, Status.NOT_FOUND),
    Status.INFEASIBLE: (Status.NOT_FOUND,),
}


def check_document(document: Document) -> Verdict:
    """Judge a result from its contents alone. A stored status is a claim like any other."""
    return judge(validated(document))


def judge(parsed: Header) -> Verdict:
    """As ``check_document``, for a document that is already validated."""
    kind = str(parsed.__struct_config__.tag)
    check = import_module(f".claims.{kind.replace('-', '_')}", __package__).check
    verdict: Verdict = check(parsed)
    stored = parsed.status
    if stored not in _WITHOUT_PROOF or verdict.status in (stored, Status.REFUTED):
        return verdict
    doubles_only = any(check.name == AS_TYPED and check.passed for check in verdict.checks)
    if doubles_only and verdict.status in _WITHOUT_PROOF[stored]:
        return verdict
    missing = Check("status", False, f"the file says {stored} but holds no such proof")
    return Verdict(Status.REFUTED, (*verdict.checks, missing))
