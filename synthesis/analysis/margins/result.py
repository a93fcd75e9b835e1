"""The result of ``margins``."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import zip_longest
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.iterative.regions.delays.response import LoopResponse
from lmisyn.iterative.regions.delays.roots import Unresolved, rightmost_roots
from lmisyn.iterative.regions.growth import rounded
from lmisyn.problems.arrays import Matrix, as_matrix
from lmisyn.problems.errors import InputError, integer, number
from lmisyn.problems.models.delay_system import as_delays
from lmisyn.synthesis.results.result import Panel, Result, Table, rounded_down, rounded_up
from lmisyn.verify import Status
from lmisyn.verify.documents.margins import (
    Classical,
    DelayMargins,
    Disk,
    Margin,
    MarginsDocument,
    PhaseMargins,
    VaryingDelays,
)
from lmisyn.verify.numeric.delays.loop import AT_THIS_GAIN, WITHOUT_DELAY, CheckedLoop, read_loop
from lmisyn.verify.numeric.delays.simulate import free_response
from lmisyn.verify.numeric.process.loop import NOT_SHOWN

from .panels import panels
from .source import response_of

_Entry = TypeVar("_Entry")
_FOUR_DIGITS = 1e-3  # relative, in a factor on the gain


class Margins(Result):
    """Delay, phase, gain and disk margins. Each ``certified`` figure is proved, no other."""

    kind = "margins"
    _parsed: MarginsDocument

    @property
    def delay(self) -> dict[str, Any] | None:
        """``common`` and ``loops``, with ``certified`` and ``exact``; ``box``; ``varying``."""
        return self._copied("delay")

    @property
    def phase(self) -> dict[str, Any] | None:
        """``common`` and ``certified``, in radians; also ``equal``, ``loops``, ``others_free``."""
        return self._copied("phase")

    @property
    def disk(self) -> dict[str, Any] | None:
        """The disk margins: ``multiloop``, and each of ``loops``."""
        return self._copied("disk")

    @property
    def classical(self) -> list[dict[str, float | None]] | None:
        """For each loop: ``gain_margin`` (a factor), ``phase_margin`` (degrees), ``crossover``."""
        return self._copied("classical")

    def roots(self, delays: ArrayLike, count: int = 20) -> Matrix:
        """The rightmost characteristic roots, rightmost first.

        Args:
            delays: One delay for each loop, or one for all.
            count: How many roots to give at most.
        """
        loop, count = self._continuous("roots"), integer("count", count, at_least=1)
        try:
            return rightmost_roots(self._response, as_delays(delays, loop.channels), count)
        except (Unresolved, np.linalg.LinAlgError) as error:
            raise InputError(f"the roots cannot be found: {error}") from error

    def simulate(
        self, delays: ArrayLike, duration: float, initial: ArrayLike = 1.0, steps: int = 2000
    ) -> tuple[Matrix, Matrix]:
        """The times and the closed loop's states of a free response with true delays.

        Args:
            delays: One delay for each loop, or one for all.
            duration: The length of the response.
            initial: The state, constant up to time zero; one number does for all entries.
            steps: The number of equal time steps.
        """
        loop, state = self._continuous("simulation"), as_matrix("initial", initial).ravel()
        if len(state) not in (1, states := len(self._response.rates)):
            raise InputError(f"initial needs one number, or {states}, not {len(state)}")
        return free_response(
            loop,
            as_delays(delays, loop.channels),
            np.broadcast_to(state, states),
            number("duration", duration, above=0),
            integer("steps", steps, at_least=1, at_most=1_000_000),
        )

    @property
    def claim(self) -> str:
        delay, plant = self._parsed.delay or DelayMargins(), self._parsed.plant
        if delay.varying and self.status != Status.REFUTED and not self._why_lowered:
            return self._while_varying(delay, delay.varying)
        if not self.ok:
            return self._why_none()
        common, box, added = delay.common, delay.box, "added " * bool(plant and plant.G)
        proved = self.status == Status.CERTIFIED
        if box and (box.given or not common):
            ranges = box.certified if proved and box.certified else box.ranges
            return f"stable for all {added}delays in {' x '.join(map(_interval, ranges))}"
        assert common is not None
        stable = f"stable for every {added}common delay"
        if common.exact == 0:
            return "stable without delay, but the loop gain at high frequency tolerates none"
        if not proved or common.unlimited:
            return stable if common.exact is None else f"{stable} below {_down(common.exact):.6g}"
        edge = "" if common.exact is None else f"; not stable at {_up(common.exact):.6g}"
        return f"{stable} up to {rounded_down(common.certified):.6g}{edge}"

    def _while_varying(self, delay: DelayMargins, varying: VaryingDelays) -> str:
        def covered(ends: Sequence[float | None]) -> str:
            what = "every delay L(t) that varies" if len(ends) == 1 else "all delays that vary"
            where = " x ".join(_interval((0, end)) for end in ends)
            rate = "at any rate" if varying.rate is None else f"with |dL/dt| ≤ {varying.rate!r}"
            return f"{what} {'independently ' * (len(ends) > 1)}in {where} {rate}"

        proved = varying.certified and f"stable for {covered(varying.certified)}"
        if proved and self.ok:
            edge = delay.common and not (delay.box and delay.box.given) and delay.common.exact
            return proved + (f"; not stable at the constant delay {_up(edge):.6g}" if edge else "")
        if not (delay.box and delay.box.given):
            return "no proof was found for any delay that varies"
        asked = f"no proof was found for {covered([high for _, high in delay.box.ranges])}"
        return asked + (f"; it is {proved}" if proved else "")

    def _why_none(self) -> str:
        if self.status == Status.NOT_FOUND:
            return f"no margin is claimed: {self._why_lowered}"
        first, *others = failed = [check for check in self._parsed.checks if not check.passed]
        if others or first.name not in (WITHOUT_DELAY, AT_THIS_GAIN):
            return "; ".join(f"{check.name}: {check.detail}" for check in failed)
        if first.detail.startswith(NOT_SHOWN):
            return f"no margin is claimed, as stability is {first.detail}"
        low, high = self._parsed.stable_gains or (0, None)
        ends = [f"above {_factor(low, up=True):.6g}"] if low else []
        ends += [f"below {_factor(high, up=False):.6g}"] if high else []
        gains = f"stable {' and '.join(ends)} times"
        if ends and first.name == AT_THIS_GAIN:
            return f"the loop is unstable at this gain, and {gains} it"
        advice = f"; it is {gains} this gain" * bool(ends)
        return f"the loop is not {first.name}, so it has no margins: {first.detail}{advice}"

    def _tables(self) -> list[Table]:
        document = self._parsed
        if not self.ok or document.delay is None:
            return []
        delay, phase, disk, tables = document.delay, document.phase, document.disk, []
        where = f" at the plant's {document.at}" if document.at else ""
        headers = ("", "certified", "boundary", "frequency")
        doubtful = bool(self._why_lowered)
        if (varying := delay.varying) and varying.certified:
            rate = "any" if varying.rate is None else varying.rate
            ends = enumerate(varying.certified, start=1)
            lines = [[f"L{k}(t)", _interval((0, end)), rate] for k, end in ends]
            tables.append(Table(f"Delays that vary{where}", lines, ("", "certified", "rate")))
        if phase:
            named = [("common", delay.common), *_numbered(delay.loops, "alone")]
            rows = [_row(name, entry, doubtful) for name, entry in named if entry]
            title = "Margins for constant delays" if varying else "Delay margins"
            tables.append(Table(title + where, rows, headers))
        if box := delay.box:
            proved = [_interval(ends) for ends in box.certified or () if not doubtful]
            pairs = enumerate(zip_longest(proved, map(_interval, box.ranges)), start=1)
            rows = [[f"L{k}", *pair] for k, pair in pairs]
            tables.append(Table("Independent delays", rows, ("", "certified", "measured stable")))
        if phase:
            phases = [("all loops, independently", phase), ("all loops, equally", phase.equal)]
            phases += _numbered(phase.loops, "alone")
            phases += _numbered(phase.others_free, "with the others free")
            rows = [
                [*_row(name, entry, doubtful), _up(math.degrees(entry.exact or 0))]
                for name, entry in phases
                if entry
            ]
            tables.append(Table("Phase margins (± radians)", rows, (*headers, "degrees")))
        if document.classical:
            rows = [_classical_row(*each) for each in _numbered(document.classical, "")]
            titles = (
                "gain margin",
                "dB",
                "at",
                "least gain",
                "phase margin (degrees)",
                "crossover",
            )
            tables.append(Table("Classical margins (measured)", rows, ("", *titles)))
        if disk:
            disks = [("all loops at once", disk.multiloop), *_numbered(disk.loops, "alone")]
            rows, columns = [_disk_row(*each) for each in disks], ("least gain", "most gain")
            tables.append(
                Table("Disk margins (measured)", rows, ("", "size", *columns, "± radians"))
            )
        return tables

    def _panels(self) -> list[Panel]:
        delay = self._parsed.delay
        return panels(self._response, delay, self._parsed.phase) if self.ok and delay else []

    @cached_property
    def _loop(self) -> CheckedLoop:
        return read_loop(self._parsed)

    @cached_property
    def _response(self) -> LoopResponse:
        return response_of(self._parsed, self._loop)

    def _continuous(self, what: str) -> CheckedLoop:
        if self._loop.system is None or self._loop.dt is not None:
            raise InputError(
                f"a continuous state-space loop without dead time is needed for {what}"
            )
        return self._loop


def _numbered(entries: Sequence[_Entry] | None, words: str) -> list[tuple[str, _Entry]]:
    return [(f"loop {k} {words}".strip(), entry) for k, entry in enumerate(entries or (), start=1)]


def _row(name: str, entry: Margin | PhaseMargins, doubtful: bool) -> list[object]:
    """If ``doubtful``, some proof in the file does not hold as typed, and none is shown."""
    certified = math.inf if entry.unlimited else rounded_down(entry.certified)
    return [name, None if doubtful else certified, _up(entry.exact), entry.frequency]


def _classical_row(name: str, loop: Classical) -> list[object]:
    gain, phase = loop.gain_margin or math.inf, loop.phase_margin
    gains = _down(gain), _down(20 * math.log10(gain)), loop.phase_crossover
    degrees = math.inf if phase is None else math.copysign(_down(abs(phase)), phase)
    return [name, *gains, _up(loop.lower_gain_margin), degrees, loop.crossover]


def _disk_row(name: str, disk: Disk) -> list[object]:
    return [name, _down(disk.size), _up(disk.gain[0]), _down(disk.gain[1]), _down(disk.phase)]


def _measured(value: float | None) -> float:
    """Without the digits that are noise, so that 90° stays 90°. A file has null for infinity."""
    return math.inf if value is None else float(f"{value:.10g}")


def _up(value: float | None) -> float:
    return rounded_up(_measured(value))


def _down(value: float | None) -> float:
    return rounded_down(_measured(value))


def _factor(value: float, up: bool) -> float:
    return rounded(_measured(value), _FOUR_DIGITS * value, up)


def _interval(ends: tuple[float, float | None]) -> str:
    low, high = ends[0], math.inf if ends[1] is None else ends[1]
    inside = rounded_up(low), rounded_down(high)
    return "[{:.6g}, {:.6g}]".format(*inside) if inside[0] <= inside[1] else f"[{low}, {high}]"
