"""The loop of a margins document, as the numerical checks see it and as the proofs do."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from lmisyn.verify.documents.fields import FormatError, Matrix
from lmisyn.verify.documents.margins import DelaySystem, MarginsDocument
from lmisyn.verify.documents.parts import LoopController, Process
from lmisyn.verify.exact import regions
from lmisyn.verify.exact.closed_loop import ClosedLoop, IllPosed
from lmisyn.verify.exact.delays import closing
from lmisyn.verify.exact.delays.loop import Channels, ExactLoop
from lmisyn.verify.exact.matrix import AnyMatrix, Exact
from lmisyn.verify.exact.rounding import OF_REALISATION
from lmisyn.verify.numeric.limits import reason_to_round_loop
from lmisyn.verify.numeric.norms import System
from lmisyn.verify.numeric.process.loop import FeedbackLoop
from lmisyn.verify.numeric.process.systems import StateSpace, Transfer, Undecided
from lmisyn.verify.numeric.rounded import Rounded
from lmisyn.verify.verdict import Check

WITHOUT_DELAY, AT_THIS_GAIN = "stable without delay", "stable at this gain"

_PER_DECADE, _REACH = 30, 1e5  # of the grid, and how far it goes past the poles
_OWN_NOISE, _SHARED_NOISE = 1e-12, 1e-15  # in a pole: beside itself, and beside the fastest
_SLOWEST_DECAY = 1e-7  # beside the slowest rate of a process, for a pole to count as stable


@dataclass(frozen=True, eq=False)
class CheckedLoop(Channels):
    """``whole`` is T at some frequencies, and ``sweep`` a grid that resolves T with T on it.

    ``is_stable_at`` takes a factor on the gain of each signal, and gives None if it cannot tell.
    Proofs must hold for each of ``readings``. If there are none, ``unprovable`` says why.
    """

    nominal: Check
    whole: Callable[[Matrix], Matrix]
    sweep: Callable[[], tuple[Matrix, Matrix]]
    is_stable_at: Callable[[Matrix], bool | None]
    readings: Sequence[ExactLoop]
    unprovable: str | None
    has_room: bool = True  # whether other roundings of the numbers leave its stability as it is
    system: System | None = None  # None for a process with dead times

    def response(self, frequencies: ArrayLike) -> Matrix:
        return self.whole(np.atleast_1d(frequencies))[:, self.kept][:, :, self.kept]

    def on_grid(self) -> tuple[Matrix, Matrix]:
        grid, T = self.sweep()
        return grid, T[:, self.kept][:, :, self.kept]


def read_loop(document: MarginsDocument) -> CheckedLoop:
    """The loop of ``system``, or of ``plant`` under ``controller`` or unit negative feedback."""
    if document.plant is None:
        assert document.system is not None
        return _delay_system(document.system)
    read = _state_space if document.plant.G is None else _process
    return read(document.plant, document.controller, document.at != "output")


def _delay_system(system: DelaySystem) -> CheckedLoop:
    terms = closing.terms_of(system)
    readings = closing.both_readings(partial(closing.of_delay_system, terms))
    nudged = [np.sum(list(map(nudge, terms)), axis=0) for nudge in OF_REALISATION.nudges]
    return _with_states(readings[0].widths, None, readings[0].whole, readings, None, nudged)


def _state_space(plant: Process, controller: LoopController | None, at_input: bool) -> CheckedLoop:
    link = closing.broken_loop(plant, controller, at_input)
    inexact, readings, nudged = reason_to_round_loop(link), [], []
    try:
        whole = closing.closed(link, Rounded if inexact else Exact)
    except IllPosed as error:
        where = "input" if at_input else "output"
        raise FormatError(f"the loop cannot be broken at the plant's {where}: {error}") from error

    def nudged_by(nudge: Callable[[Matrix], Matrix]) -> Matrix:
        return np.asarray(closing.closed(link, lambda M: Rounded(nudge(M)))[0].to_float())

    with suppress(IllPosed):  # only just well posed, which leaves no room
        readings = [] if inexact else closing.both_readings(partial(closing.of_link, link))
        nudged = list(map(nudged_by, OF_REALISATION.nudges))
    return _with_states((1,) * whole[3].shape[0], link.problem.dt, whole, readings, inexact, nudged)


def _with_states(
    widths: tuple[int, ...],
    dt: float | None,
    whole: Sequence[AnyMatrix],
    readings: list[ExactLoop],
    unprovable: str | None,
    nudged: list[Matrix],
) -> CheckedLoop:
    """``nudged`` holds the closed loop's A for other roundings of the model."""
    A, B, C, D = closing.doubles_of(whole)
    closing.limit("states", len(A), closing.MAX_STATES)
    system = System(A, B, C, D, dt)
    triangular, rates = StateSpace(*system.balanced()[:4]), system.rates()

    def response(frequencies: Matrix) -> Matrix:
        with np.errstate(all="ignore"):  # a loop that needs its delays may have poles on the axis
            return np.nan_to_num(triangular.rational(system.point(frequencies)))

    @cache
    def sweep() -> tuple[Matrix, Matrix]:
        least = 0 if stable else _SHARED_NOISE * np.abs(rates).max()  # a slower pole is at zero
        sizes = np.abs(rates[np.abs(rates) > least])
        high = _REACH * sizes.max(initial=0) or 1.0 if dt is None else np.pi / dt
        low = sizes.min(initial=high) / _REACH
        sharp = rates[rates.imag > 2 * np.abs(rates.real), None]
        near = sharp.imag + (np.abs(sharp.real) + _OWN_NOISE * high) * np.tan(
            np.arange(-7.5, 8) / 5
        )
        grid = np.union1d(np.geomspace(low, high, int(_PER_DECADE * np.log10(high / low))), near)
        grid = grid[(low <= grid) & (grid <= high)]
        return grid, response(grid)

    def is_stable_at(factors: Matrix) -> bool | None:
        with suppress(np.linalg.LinAlgError):
            change = B * (factors - 1) @ np.linalg.solve(np.eye(len(D)) - D * (factors - 1), C)
            return _is_stable(system._replace(A=A + change).rates(), dt)
        return None

    stable, worst = _is_stable(rates, dt), rates[np.argmax(rates.real)]
    pole = worst if dt is None else np.exp(worst * dt)
    wave = f" ± {abs(pole.imag):.4g}j" if abs(pole.imag) > _OWN_NOISE * abs(pole) else ""
    where = f"{'z' if dt else 's'} = {pole.real:.4g}{wave}"
    if stable is None:
        where += ", within rounding error of the edge"
        loops = (ClosedLoop(*each.matrices, dt) for each in readings)
        stable = bool(readings) and all(map(regions.is_stable, loops))
    nominal = Check(WITHOUT_DELAY, stable, f"the least stable closed-loop pole is at {where}")
    # An odd change is a root at s = 0 that changes sides, which no delay moves.
    counts = [np.sum(system._replace(A=M).rates().real >= 0) for M in nudged]
    room = bool(counts) and (not any(counts) if stable else len({n % 2 for n in counts}) == 1)
    parts = nominal, response, sweep, is_stable_at, readings, unprovable, room, system
    return CheckedLoop(widths, tuple(range(len(D))), dt, *parts)


def _is_stable(rates: Matrix, dt: float | None) -> bool | None:
    fastest = 1 / dt if dt else np.abs(rates).max()
    noise = _OWN_NOISE * np.abs(rates) + _SHARED_NOISE * fastest
    return False if any(rates.real > noise) else all(rates.real < -noise) or None


def _process(plant: Process, controller: LoopController | None, at_input: bool) -> CheckedLoop:
    process = FeedbackLoop(plant, controller)
    size = process.inputs if at_input else process.outputs
    closing.limit("loops", size, closing.MAX_CHANNELS)

    def response(frequencies: Matrix) -> Matrix:
        s = process.on_axis(frequencies)
        L = process.K(s) @ process.G(s) if at_input else process.G(s) @ process.K(s)
        return np.linalg.inv(np.eye(size) + L) - np.eye(size)

    @cache
    def sweep() -> tuple[Matrix, Matrix]:
        grid = process.frequencies()
        return grid, response(grid)

    def is_stable_at(factors: Matrix) -> bool | None:
        G = [
            [
                replace(g, num=[float(factors[j if at_input else i] * c) for c in g.num])
                for j, g in enumerate(row)
            ]
            for i, row in enumerate(plant.G or ())
        ]
        with suppress(Undecided):
            loop = FeedbackLoop(replace(plant, G=G), controller)
            count = loop.roots_right_of(-_SLOWEST_DECAY * loop.rates[0])
            return count == 0 if count < math.inf else None
        return None

    assert isinstance(process.plant, Transfer)
    close = partial(
        closing.of_process, process.plant.elements, process.inputs, controller, at_input
    )
    try:
        readings, unprovable = closing.both_readings(close), None
    except (FormatError, IllPosed) as error:
        readings, unprovable = [], f"these margins on true dead times are only measured: {error}"
    found = process.stability()
    nominal = Check(AT_THIS_GAIN, found.passed, found.detail)
    parts = nominal, response, sweep, is_stable_at, readings, unprovable
    return CheckedLoop((1,) * size, tuple(range(size)), None, *parts)
