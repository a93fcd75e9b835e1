"""The file of an admissibility analysis."""

from typing import Literal

from .design import Claim, Witnesses
from .schema import Header, Number, Part, Rows

Outcome = Literal["irregular", "impulsive", "unstable", "admissible"]


class Pencil(Part, frozen=True):
    """E x' = A x, sampled if it has a ``dt``."""

    A: Rows
    E: Rows | None = None
    dt: Number | None = None


class AdmissibilityCertificate(Part, frozen=True):
    """The witnesses of a design's claim of stability."""

    witness: Witnesses | None = None
    witness_as_typed: Witnesses | None = None

    def __post_init__(self) -> None:
        Claim("stable", **self.present())  # refuses a witness for anything else


class AdmissibilityDocument(Header, frozen=True, tag="admissibility"):
    """Whether a descriptor plant is regular, free of impulses and stable."""

    plant: Pencil
    certificate: AdmissibilityCertificate
    outcome: Outcome
