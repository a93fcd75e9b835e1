"""The loop of a margins document, as the numerical checks see it and as the proofs do."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from lmisyn.verify.documents.design_problem import Problem, controller_of, problem_of
from lmisyn.verify.documents.fields import SIGN, FormatError, Matrix, matrix
from lmisyn.verify.documents.margins import DelaySystem, MarginsDocument
from lmisyn.verify.documents.parts import LoopController, Process
from lmisyn.verify.exact.closed_loop import IllPosed, Interconnection
from lmisyn.verify.exact.delays import closing
from lmisyn.verify.exact.delays.closing import MAX_CHANNELS, MAX_STATES, limit
from lmisyn.verify.exact.delays.loop import Channels, ExactLoop
from lmisyn.verify.exact.matrix import AnyMatrix, Exact, Reading, read_as_typed
from lmisyn.verify.exact.rounding import NUDGES
from lmisyn.verify.numeric.limits import reason_to_round_loop
from lmisyn.verify.numeric.norms import System
from lmisyn.verify.numeric.process.loop import FeedbackLoop
from lmisyn.verify.numeric.process.systems import StateSpace, Transfer, Undecided
from lmisyn.verify.numeric.rounded import Rounded
from lmisyn.verify.verdict import Check

WITHOUT_DELAY, AT_THIS_GAIN = "stable without delay", "stable at this gain"

_LARGEST_ENTRY = 1e100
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
    limit("states", n := len(system.A), MAX_STATES)
    limit("delays", len(system.Ad), MAX_CHANNELS)
    A, *delayed = (matrix(M, f"A{k or ''}", n, n) for k, M in enumerate([system.A, *system.Ad]))
    forms = [closing.of_delay_system(A, delayed, read) for read in (Exact, read_as_typed)]
    nudged = [np.sum([nudge(M) for M in (A, *delayed)], axis=0) for nudge in NUDGES]
    return _with_states(forms[0].widths, None, forms[0].whole, forms, None, nudged)


def _state_space(plant: Process, controller: LoopController | None, at_input: bool) -> CheckedLoop:
    problem = problem_of(plant)
    G = closing.broken_at(problem.vertices[0], at_input)
    (outputs, inputs), size = G["D22"].shape, len(G["D11"])
    if controller is None:
        if inputs != outputs:
            raise FormatError(
                f"unit feedback needs a square loop, but this one has {inputs} inputs "
                f"and {outputs} outputs"
            )
        controller = LoopController("static", K=(-np.eye(inputs)).tolist())
    if controller.lead_lag is not None or controller.sign == SIGN:
        raise FormatError("the controller of a state-space plant has u = +K y, and no 'lead_lag'")
    link = Interconnection(Problem([G], problem.dt), controller_of(controller, problem))
    limit("loops", size, MAX_CHANNELS)
    limit("states", len(G["A"]) + link.controller_states, MAX_STATES)
    inexact, forms, nudged = reason_to_round_loop(link), [], []
    try:
        whole = _closed(link, Rounded if inexact else Exact)
    except IllPosed as error:
        where = "input" if at_input else "output"
        raise FormatError(f"the loop cannot be broken at the plant's {where}: {error}") from error
    with suppress(IllPosed):  # only just well posed, which leaves no room
        both = [] if inexact else [whole, _closed(link, read_as_typed)]
        forms = [ExactLoop((1,) * size, tuple(range(size)), problem.dt, parts) for parts in both]
        nudged = [_closed(link, lambda M, f=f: Rounded(f(np.asarray(M, float))))[0] for f in NUDGES]
    return _with_states((1,) * size, problem.dt, whole, forms, inexact, nudged)


def _closed(link: Interconnection, read: Reading) -> tuple[AnyMatrix, ...]:
    loop = closing.closed(link, read)
    return loop.A, loop.B, loop.C, loop.D


def _doubles(whole: Sequence[AnyMatrix]) -> list[Matrix]:
    parts = [M.to_float() for M in whole]
    if not all(np.abs(M).max(initial=0) < _LARGEST_ENTRY for M in parts):
        raise FormatError(f"the closed loop has entries beyond {_LARGEST_ENTRY:g}")
    return parts


def _distinct(forms: list[ExactLoop]) -> list[ExactLoop]:
    return forms[:1] if forms and forms[0].whole == forms[-1].whole else forms


def _with_states(
    widths: tuple[int, ...],
    dt: float | None,
    whole: Sequence[AnyMatrix],
    forms: list[ExactLoop],
    unprovable: str | None,
    nudged: list[Matrix],
) -> CheckedLoop:
    A, B, C, D = _doubles(whole)
    limit("states", len(A), MAX_STATES)
    system = System(A, B, C, D, dt)
    triangular, rates = StateSpace(*system.balanced()[:4]), system.rates()

    def response(frequencies: Matrix) -> Matrix:
        with np.errstate(all="ignore"):  # a loop that needs its delays may have poles on the axis
            return np.nan_to_num(triangular.rational(system.point(frequencies)))

    @cache
    def sweep() -> tuple[Matrix, Matrix]:
        sizes = np.abs(rates[np.abs(rates) > _SHARED_NOISE * np.abs(rates).max()])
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
    where = f"s = {worst:.4g}" if dt is None else f"z = {np.exp(worst * dt):.4g}"
    where += ", within rounding error of the edge" * (stable is None)
    nominal = Check(WITHOUT_DELAY, bool(stable), f"the least stable closed-loop pole is at {where}")
    # An odd change is a root at s = 0 that changes sides, which no delay moves.
    counts = [np.sum(system._replace(A=M).rates().real >= 0) for M in nudged]
    room = bool(counts) and (not any(counts) if stable else len({n % 2 for n in counts}) == 1)
    parts = nominal, response, sweep, is_stable_at, _distinct(forms), unprovable, room, system
    return CheckedLoop(widths, tuple(range(len(D))), dt, *parts)


def _is_stable(rates: Matrix, dt: float | None) -> bool | None:
    fastest = 1 / dt if dt else np.abs(rates).max()
    noise = _OWN_NOISE * np.abs(rates) + _SHARED_NOISE * fastest
    return False if any(rates.real > noise) else all(rates.real < -noise) or None


def _process(plant: Process, controller: LoopController | None, at_input: bool) -> CheckedLoop:
    process = FeedbackLoop(plant, controller)
    limit("loops", size := process.inputs if at_input else process.outputs, MAX_CHANNELS)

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

    forms, unprovable = [], None
    try:
        forms = [_realised(process, controller, at_input, read) for read in (Exact, read_as_typed)]
    except (FormatError, IllPosed) as error:
        unprovable = f"these margins on true dead times are only measured: {error}"
    found = process.stability()
    nominal = Check(AT_THIS_GAIN, found.passed, found.detail)
    parts = nominal, response, sweep, is_stable_at, _distinct(forms), unprovable
    return CheckedLoop((1,) * size, tuple(range(size)), None, *parts)


def _realised(
    process: FeedbackLoop, law: LoopController | None, at_input: bool, read: Reading
) -> ExactLoop:
    assert isinstance(process.plant, Transfer)
    elements, inputs = process.plant.elements, process.inputs
    law = law or LoopController("static", sign=SIGN, K=np.eye(inputs).tolist())
    if law.lead_lag is not None:
        raise FormatError("a proof takes no lead-lag")
    G = closing.process_blocks(elements, inputs, at_input, -1 if law.sign == SIGN else 1, read)
    whole = _closed(Interconnection(Problem([G]), controller_of(law, Problem([G]))), read)
    limit(
        "closed-loop states with a proof", len(_doubles(whole)[0]), 2 * closing.MAX_PROCESS_STATES
    )
    dead_times = tuple(L for _, L in closing.delay_lines(elements, inputs))
    size = G["D11"].shape[0] - len(dead_times)
    return ExactLoop((1,) * size, tuple(range(size)), None, whole, dead_times)
