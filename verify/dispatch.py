"""Send a result document to the checker for its kind."""

from importlib import import_module

from .documents.fields import Document, FormatError, require_known_format
from .verdict import Check, Status, Verdict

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
    proof_claimed = stored in (Status.CERTIFIED, Status.INFEASIBLE)
    if proof_claimed and verdict.status not in (stored, Status.REFUTED):
        missing = Check("status", False, f"the file says {stored} but holds no such proof")
        return Verdict(Status.REFUTED, (*verdict.checks, missing))
    return verdict
