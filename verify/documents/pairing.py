"""The file of a pairing of outputs with inputs."""

from .parts import Process
from .schema import Figure, FigureRows, Header, Part


class RankedPairing(Part, frozen=True):
    """A pairing, with its Niederlinski index and the product of its interactions."""

    pairing: list[int]
    niederlinski: Figure
    product: Figure


class WorstFailures(Part, frozen=True):
    """For each loop, its least relative interaction and the loops that have then failed."""

    holds: bool
    least: list[Figure]
    failed: list[list[int]]


class Integrity(Part, frozen=True):
    """Under one failure, and under any number (null if there are too many loops)."""

    single: WorstFailures
    multiple: WorstFailures | None


class FailureSequence(Part, frozen=True):
    """The drop in one loop's relative interaction as each of the others fails."""

    failed: list[int]
    steps: list[Figure]


class PairingDocument(Header, frozen=True, tag="pairing"):
    """The input for each output, with the steady-state figures behind the choice."""

    plant: Process
    gain: FigureRows
    rga: FigureRows
    interaction: FigureRows
    ranking: list[RankedPairing]
    given: bool
    pairing: list[int] | None = None
    niederlinski: Figure = None
    dcli: Integrity | None = None
    dris: list[FailureSequence] | None = None
    dria: list[FigureRows] | None = None
