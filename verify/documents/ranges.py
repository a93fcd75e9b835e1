"""The file of a box of stabilising gains."""

from typing import Literal

from .parts import UnitySign
from .schema import Header, Number, Part, Rows

Pattern = list[list[str | None]]  # each entry names a parameter, or is zero
Point = list[Number]
Steps = list[list[int | list[Number]]]  # each is a cut [axis, power], or rows of weights


class RangesPlant(Part, frozen=True):
    """E x' = A x + B2 u and y = C2 x + D22 u. One with a ``dt`` is refused."""

    A: Rows
    B2: Rows
    C2: Rows
    D22: Rows | None = None
    E: Rows | None = None
    dt: Number | None = None


class GainPatterns(Part, frozen=True):
    """Where each parameter stands in the gains."""

    type: Literal["p", "pi", "pd", "pid"]
    sign: UnitySign
    Kp: Pattern
    Ki: Pattern | None = None
    Kd: Pattern | None = None
    tau: Number | None = None

    def __post_init__(self) -> None:
        if {"Kp", "Ki", "Kd"} & self.present().keys() != {f"K{term}" for term in self.type}:
            raise ValueError(f"it must have just the gains of a {self.type} controller")
        if self.tau is not None and (self.tau <= 0 or self.Kd is None):
            raise ValueError("tau must be positive, and needs derivative action")


class CornerWitness(Part, frozen=True):
    """The variables of a polytopic test at one corner of the box."""

    P: Rows
    N: Rows


class RangesCertificate(Part, frozen=True):
    """The steps that split the box, or a witness at each corner."""

    method: Literal["split", "polytopic", "extended", "obstruction"]
    leading: Steps | None = None
    constant: Steps | None = None
    hurwitz: Steps | None = None
    frequency: Steps | None = None
    edges: bool | None = None
    vertices: list[CornerWitness] | None = None
    X: Rows | None = None


class RangesDocument(Header, frozen=True, tag="ranges"):
    """Ranges of gains within which a loop is stable. A null end is infinite."""

    plant: RangesPlant
    controller: GainPatterns
    parameters: list[str]
    ranges: list[tuple[Number | None, Number | None]] | None = None
    nominal: Point | None = None
    counterexample: Point | None = None
    destabilising: list[tuple[Point | None, Point | None]] | None = None
    certificate: RangesCertificate | None = None

    def __post_init__(self) -> None:
        if self.ranges is None and (self.nominal or self.counterexample or self.destabilising):
            raise ValueError("without 'ranges' there can be no points")
        for name in ("ranges", "nominal", "counterexample", "destabilising"):
            if (value := getattr(self, name)) is not None and len(value) != len(self.parameters):
                raise ValueError(f"'{name}' must have an entry for each parameter")
        if self.ranges is not None and self.certificate is not None:
            self._require("nominal")
