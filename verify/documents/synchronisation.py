"""The file of a master-slave synchronisation."""

from typing import Literal

from .design import Infeasibility
from .parts import UnitySign
from .schema import Figure, Header, Number, Part, Rows


class LureSystem(Part, frozen=True):
    """x' = A x + B σ(C x) and y = H x, with each slope of σ from 0 to its ``sector``."""

    A: Rows
    B: Rows
    C: Rows
    H: Rows
    sector: list[Number]


class Coupling(Part, frozen=True):
    """``K`` if it is static; otherwise ``Kp``, ``Ki`` and ``Kd``."""

    type: Literal["static", "pi", "pd", "pid"]
    sign: UnitySign
    K: Rows | None = None
    Kp: Rows | None = None
    Ki: Rows | None = None
    Kd: Rows | None = None

    def __post_init__(self) -> None:
        gains = ("K",) if self.type == "static" else ("Kp", "Ki", "Kd")
        self._allow_only(f"a {self.type} controller", "type", "sign", *gains)
        self._require(*gains)


class Requirements(Part, frozen=True):
    """What was asked for."""

    min_decay: Number
    max_gain: Number | None = None


class LureCertificate(Part, frozen=True):
    """A rate with its P and multipliers S; or else a hidden mode on an ``edge`` of the sector."""

    decay: Number | None = None
    P: Rows | None = None
    S: list[Number] | None = None
    edge: Literal["lower", "upper"] | None = None
    infeasible: Infeasibility | None = None


class LureSearch(Part, frozen=True):
    """How the gains were found. It is never checked."""

    deltas: list[Figure]
    solver: str


class SynchronisationDocument(Header, frozen=True, tag="synchronisation"):
    """Gains under which a slave Lur'e system follows its master."""

    system: LureSystem
    requirements: Requirements
    controller: Coupling | None = None
    achieved: Figure = None
    bound: Number | None = None
    certificate: LureCertificate | None = None
    search: LureSearch | None = None
