"""The file of a loop's delay, phase and disk margins."""

import re
from typing import ClassVar, Literal

from .parts import LoopController, Process
from .schema import Figure, Header, Number, Part, Rows

Ranges = list[tuple[Number, Number | None]]  # a null end is unlimited

_PROVED = (
    r"nominal|delay\.(common|box|varying|loops\.\d+)|phase(\.equal|\.(loops|others_free)\.\d+)?"
)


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


class VaryingDelays(Part, frozen=True):
    """Independent delays that move between 0 and ``certified``, no faster than ``rate`` if any."""

    rate: Number | None
    certified: list[Number] | None


class DelayMargins(Part, frozen=True):
    """For one delay in all loops, for each loop alone, and for independent delays."""

    common: Margin | None = None
    loops: list[Margin] | None = None
    box: DelayBox | None = None
    varying: VaryingDelays | None = None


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
    unlimited: ClassVar[bool] = False

    @property
    def exact(self) -> float | None:
        return self.common


class Classical(Part, frozen=True):
    """One loop's gain margins as factors, and its phase margin in degrees, with frequencies."""

    gain_margin: Figure
    phase_crossover: Figure
    lower_gain_margin: Number
    lower_phase_crossover: Figure
    phase_margin: Figure
    crossover: Figure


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

    method: Literal["exclusion", "bessel", "free-weighting", "reciprocally-convex"] | None = None
    centred: bool = False
    order: int | None = None
    cells: list[tuple[int, Number] | BesselWitness | None] | None = None
    P: Rows | None = None
    Q: list[Rows] | None = None
    W: list[Rows] | None = None
    S: list[Rows] | None = None
    R: list[Rows] | None = None
    X: list[Rows] | None = None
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
    classical: list[Classical] | None = None
    stable_gains: tuple[Number, Figure] | None = None  # factors on an unstable loop's gain
    certificate: dict[str, MarginWitness | None] = {}

    def __post_init__(self) -> None:
        for name in self.certificate:
            if not re.fullmatch(_PROVED, name):
                raise ValueError(f"certificate: unknown field {name!r:.60}")
        if self.system is None:
            self._require("plant")
        elif self.plant or self.controller or self.at:
            raise ValueError("a result is about either a delay system or a plant, not both")
        # A reader would take a figure that is not checked for one that was.
        if self.phase is None and (self.disk or self.classical or self.entries()):
            raise ValueError("'phase' is missing")
        if self.phase and self.phase.from_delays and not (self.delay and self.delay.box):
            raise ValueError("'phase.from_delays' needs 'delay.box'")

    def entries(self) -> "dict[str, Margin | PhaseMargins]":
        """Each margin, under the name that its witness has."""
        delay, phase = self.delay or DelayMargins(), self.phase or PhaseMargins()
        found = {"delay.common": delay.common, "phase": self.phase, "phase.equal": phase.equal}
        lists = {"delay.loops": delay.loops, "phase.loops": phase.loops}
        for name, entries in (*lists.items(), ("phase.others_free", phase.others_free)):
            found |= {f"{name}.{k}": entry for k, entry in enumerate(entries or ())}
        return {name: entry for name, entry in found.items() if entry is not None}
