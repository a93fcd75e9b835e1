"""Is it true? Numerical checks and exact proofs, independent of the rest and of any solver."""

from .dispatch import check_document
from .documents.fields import FormatError, read_document
from .verdict import Check, Status, Verdict

__all__ = ["Check", "FormatError", "Status", "Verdict", "check_document", "read_document"]
