"""The file of a loop's delay, phase and disk margins."""

import re
from typing import Literal

from .parts import LoopController, Process
from .schema import Figure, Header, Number, Part, Rows

Ranges = list[tuple[Number, Number | None]]  # a null end is unlimited

_PROVED = r"nominal|delay\.(common|box|loops\.\d+)|phase(\.equal|\.(loops|others_free)\.\d+)?"


class DelaySystem(Part, frozen=True):
    """x' = A x + Σ Ad[k] x(t − delays[k])."""

    A: Rows
    Ad: list[Rows]
    delays: list[Number] | None = None


class Crossing(Part, frozen=True):
    """The delays or phases at which a root reaches the axis, and its frequency."""

    frequency: Number | None = None
    point: list[Number] | None = None


class Margin(Crossing, frozen=True):
    """A margin as measured (null if nothing limits it), and how much of it is proved."""

    exact: Figure = None
    certified: Figure = None
    unlimited: bool = False


class DelayBox(Part, frozen=True):
    """Ranges of independent delays, ``given`` or grown."""

    ranges: Ranges
    destabilising: list[Crossing]
    given: bool = False
    certified: Ranges | None = None
    counterexample: list[Number] | None = None


class DelayMargins(Part, frozen=True):
    """For one delay in all loops, for each loop alone, and for independent delays."""

    common: Margin | None = None
    loops: list[Margin] | None = None
    box: DelayBox | None = None


class Lags(Part, frozen=True):
    """The box of delays as phase lags, at the lowest crossover frequency."""

    frequency: Figure
    lags: list[Figure]


class PhaseMargins(Crossing, frozen=True):
    """``common`` is for independent phases in all loops at once."""

    common: Figure = None
    certified: Figure = None
    equal: Margin | None = None
    loops: list[Margin] | None = None
    others_free: list[Margin] | None = None
    from_delays: Lags | None = None


class Disk(Part, frozen=True):
    """A disk margin, with the gains and the phase that it allows."""

    size: Figure
    gain: list[Figure]
    phase: Figure
    frequency: Figure = None


class DiskMargins(Part, frozen=True):
    """For all loops at once, and for each alone."""

    multiloop: Disk
    loops: list[Disk]


class BesselWitness(Part, frozen=True):
    """A Bessel–Legendre functional on one cell."""

    P: Rows
    S: list[Rows]
    R: list[Rows]


class MarginWitness(Part, frozen=True):
    """The proof of one margin. ``cells`` is a tree in preorder: cuts [axis, value] and leaves."""

    method: Literal["exclusion", "bessel", "free-weighting"] | None = None
    centred: bool = False
    order: int | None = None
    cells: list[tuple[int, Number] | BesselWitness | None] | None = None
    P: Rows | None = None
    Q: list[Rows] | None = None
    W: list[Rows] | None = None
    dead_times: "MarginWitness | None" = None


class MarginsDocument(Header, frozen=True, tag="margins"):
    """The margins of a delay ``system``, or of ``plant`` under ``controller`` or unit feedback."""

    system: DelaySystem | None = None
    plant: Process | None = None
    controller: LoopController | None = None
    at: Literal["input", "output"] | None = None
    delay: DelayMargins | None = None
    phase: PhaseMargins | None = None
    disk: DiskMargins | None = None
    certificate: dict[str, MarginWitness | None] = {}

    def __post_init__(self) -> None:
        for name in self.certificate:
            if not re.fullmatch(_PROVED, name):
                raise ValueError(f"certificate: unknown field {name!r:.60}")
