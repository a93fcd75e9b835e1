"""The file of a master-slave synchronisation."""

from typing import Literal, NamedTuple

import numpy as np

from .design import Infeasibility
from .fields import Matrix, matrix
from .parts import UnitySign
from .schema import Figure, Header, Number, Part, Rows

MAX_SIZE = 40
ALL_CORNERS_UP_TO = 8  # nonlinearities; beyond, 'achieved' moves each alone from either edge

Edge = Literal["lower", "upper"]


class LureSystem(Part, frozen=True):
    """x' = A x + B σ(C x) and y = H x, with each slope of σ from 0 to its ``sector``."""

    A: Rows
    B: Rows
    C: Rows
    H: Rows
    sector: list[Number]

    def __post_init__(self) -> None:
        sizes = n, count, outputs = len(self.A), len(self.sector), len(self.H)
        if not 0 < min(sizes) <= max(sizes) <= MAX_SIZE:
            raise ValueError(f"states, nonlinearities and outputs must number 1 to {MAX_SIZE}")
        if min(self.sector) <= 0:
            raise ValueError("sector must be above 0")
        for name, shape in zip("ABCH", [(n, n), (n, count), (count, n), (outputs, n)], strict=True):
            matrix(getattr(self, name), name, *shape)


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
        for term, gain in (("i", self.Ki), ("d", self.Kd)):
            if term not in self.type and any(map(any, gain or ())):
                raise ValueError(f"a {self.type} controller must have zeros for its other gain")


class Requirements(Part, frozen=True):
    """What was asked for."""

    min_decay: Number
    max_gain: Number | None = None


class LureCertificate(Part, frozen=True):
    """A rate with its P and multipliers S; or else a hidden mode on an ``edge`` of the sector."""

    decay: Number | None = None
    P: Rows | None = None
    S: list[Number] | None = None
    edge: Edge | None = None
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


class MasterSlave(NamedTuple):
    """A system and the gains that couple its two copies, as arrays."""

    A: Matrix
    B: Matrix
    C: Matrix
    H: Matrix
    sector: Matrix
    Kp: Matrix
    Ki: Matrix
    Kd: Matrix
    integrates: bool

    @classmethod
    def of(cls, system: LureSystem, coupling: Coupling | None = None) -> "MasterSlave":
        A, B, C, H, sector = (np.array(M) for M in system.present().values())
        given = {} if coupling is None else {"Kp": coupling.K} | coupling.present()
        Kp, Ki, Kd = (
            matrix(given[name], name, *H.T.shape) if name in given else 0 * H.T
            for name in ("Kp", "Ki", "Kd")
        )
        return cls(A, B, C, H, sector, Kp, Ki, Kd, given.get("type") in ("pi", "pid"))
