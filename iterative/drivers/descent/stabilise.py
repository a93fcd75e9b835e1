"""Find a stabilising gain from any start."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from lmisyn.iterative.drivers.run import UNRANKED, Candidate, Standing
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.templates.measuring import Measured

from .bfgs import descend
from .merit import Loops, Merit, is_stable
from .terms import response_energy

_WINDOW, _WINDOWS = 15, 20  # steps, plus one for each parameter; how many such windows at most
_STALLED_ABSCISSA, _STALLED_ENERGY = 0.02, 1e-3  # relative gains, in a window and in a step
_SHIFTS = 30
_CLOSING, _LEAST_LEAD = 0.3, 0.02  # the shift keeps this share of its lead on the poles
_CAUGHT_UP = 1e-3  # a relative lead at which the poles have stopped retreating
_GAIN_COST = 0.1  # weight of log |θ| beside the logarithm of the energy
_LEAST_DECAY = 1e-10  # in balanced units


def by_abscissa(merit: Merit, theta: Matrix) -> Iterator[None]:
    """Descend on the rightmost pole itself."""

    def rightmost(loops: Loops, theta: Matrix, ceiling: float) -> Measured:
        loop = max(loops, key=lambda loop: loop.abscissa)
        value, gradient = loop.worst_pole(loop.growth, loop.growth_slopes(), ceiling)
        return value, None if gradient is None else merit.pull_back(loop, gradient)

    window, values = _WINDOW + len(theta), []
    for _, value in _descend(merit, rightmost, theta, _WINDOWS * window):
        yield
        values.append(value)
        if len(values) > window and values[-window] - value < _STALLED_ABSCISSA * abs(value):
            return


def by_shifting(merit: Merit, theta: Matrix) -> Iterator[None]:
    """Minimise the response energy of A − σI, which is smooth, while lowering σ towards zero."""
    shift = math.inf

    def energy(loops: Loops, theta: Matrix, ceiling: float) -> Measured:
        if max(loop.abscissa for loop in loops) >= shift:
            return math.inf, None
        magnitude = 1 + theta @ theta
        value, gradient = _GAIN_COST / 2 * math.log(magnitude), _GAIN_COST / magnitude * theta
        for loop in loops:
            cost, slope = response_energy(loop, math.inf, shift)
            if slope is None:
                return math.inf, None
            value, gradient = value + math.log(cost), gradient + merit.pull_back(loop, slope) / cost
        return value, gradient

    for _ in range(_SHIFTS):
        abscissa = merit.abscissa(theta)
        lead = min(_CLOSING * (shift - abscissa), _CLOSING * abs(abscissa) + _LEAST_LEAD)
        if abscissa == math.inf or lead < _CAUGHT_UP * abscissa:
            return
        shift, last = max(abscissa + lead, 0.0), math.inf
        for point, value in _descend(merit, energy, theta, _WINDOW + len(theta)):
            theta = merit.fold(point)[0]
            yield
            if last - value < _STALLED_ENERGY:
                break
            last = value


def _descend(
    merit: Merit, f: Callable[[Loops, Matrix, float], Measured], start: Matrix, iterations: int
) -> Iterator[tuple[Matrix, float]]:
    """Descend on ``f`` as a function of θ, and note every gain that is met on the way."""

    def function(point: Matrix, ceiling: float) -> Measured:
        theta, slope = merit.fold(point)
        try:
            loops = merit.loops(theta)
            abscissa = max(loop.abscissa for loop in loops)
            stable = all(map(is_stable, loops)) and abscissa < -_LEAST_DECAY
            standing = Standing.STABLE if stable else Standing.UNSTABLE
            merit.note(Candidate(standing, UNRANKED * stable + abscissa, theta))
            value, gradient = f(loops, theta, ceiling)
        except np.linalg.LinAlgError:
            return math.inf, None
        if gradient is None or not np.isfinite(gradient).all():
            return value, None
        return value, gradient * slope

    return descend(function, start, iterations)
