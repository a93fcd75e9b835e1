"""Send a result document to the checker for its kind."""

from importlib import import_module

from .documents.fields import Document, FormatError, require_known_format
from .verdict import AS_TYPED, Check, Status, Verdict

# Each module offers ``check(document) -> Verdict``.
_CHECKERS = {
    "design": "design",
    "admissibility": "admissibility",
    "synchronisation": "synchronisation",
    "ranges": "ranges",
    "margins": "margins",
    "tuning": "tuning",
    "pairing": "pairing",
    "identification": "identification",
    "quasi-pid": "quasi_pid",
    "sampled-law": "sampled_law",
    "bench": "bench",
}
# What a file may fall to when its proof holds for the doubles, but not for the numbers as typed.
_WITHOUT_PROOF = {
    Status.CERTIFIED: (Status.VERIFIED, Status.NOT_FOUND),
    Status.INFEASIBLE: (Status.NOT_FOUND,),
}


def check_document(document: Document) -> Verdict:
    """Judge a result from its contents alone. A stored status is a claim like any other."""
    require_known_format(document)
    kind = document.get("kind")
    if not isinstance(kind, str) or kind not in _CHECKERS:
        raise FormatError(f"unknown result kind {kind!r:.60}")
    stored = document.get("status")
    if stored is not None and stored not in list(Status):
        raise FormatError(f"unknown status {stored!r:.60}")
    verdict: Verdict = import_module(f".claims.{_CHECKERS[kind]}", __package__).check(document)
    if stored not in _WITHOUT_PROOF or verdict.status in (stored, Status.REFUTED):
        return verdict
    doubles_only = any(check.name == AS_TYPED and check.passed for check in verdict.checks)
    if doubles_only and verdict.status in _WITHOUT_PROOF[stored]:
        return verdict
    missing = Check("status", False, f"the file says {stored} but holds no such proof")
    return Verdict(Status.REFUTED, (*verdict.checks, missing))
