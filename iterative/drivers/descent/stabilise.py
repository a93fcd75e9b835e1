"""Find a stabilising gain from any start."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from lmisyn.iterative.drivers.run import Candidate, Standing
from lmisyn.problems.arrays import Matrix

from .bfgs import Function, descend
from .loop import Loop
from .measures import response_energy
from .merit import Merit, is_stable

_ROUNDS = 30


def by_abscissa(merit: Merit, theta: Matrix) -> Iterator[Matrix]:
    """Descend on the rightmost pole itself."""

    def rightmost(loops: list[Loop], theta: Matrix, ceiling: float) -> tuple[float, Matrix | None]:
        loop = max(loops, key=lambda loop: loop.abscissa)
        if loop.abscissa > ceiling:
            return loop.abscissa, None
        slopes = loop.growth_slopes() * (np.arange(loop.n) == loop.growth.argmax())
        return loop.abscissa, merit.pull_back(loop, loop.pole_gradient(slopes))

    values = []
    window = 15 + len(theta)
    for point, value in descend(_of_loops(merit, rightmost), theta, 20 * window):
        yield merit.fold(point)[0]
        values.append(value)
        if len(values) > window and values[-window] - value < 0.02 * abs(value):
            return


def by_shifting(merit: Merit, theta: Matrix) -> Iterator[Matrix]:
    """Minimise the response energy of A − σI, which is smooth, while lowering σ towards zero."""
    shift = math.inf

    def energy(loops: list[Loop], theta: Matrix, ceiling: float) -> tuple[float, Matrix | None]:
        if max(loop.abscissa for loop in loops) >= shift:
            return math.inf, None
        magnitude = 1 + theta @ theta
        value, gradient = 0.05 * math.log(magnitude), 0.1 / magnitude * theta
        for loop in loops:
            cost, slope, _ = response_energy(loop, theta, math.inf, shift)
            if slope is None:
                return math.inf, None
            value, gradient = value + math.log(cost), gradient + merit.pull_back(loop, slope) / cost
        return value, gradient

    for _ in range(_ROUNDS):
        try:
            abscissa = max(loop.abscissa for loop in merit.loops(theta))
        except np.linalg.LinAlgError:
            return
        gap = min(0.3 * (shift - abscissa), 0.3 * abs(abscissa) + 0.02)
        if gap < 1e-3 * abscissa:
            return
        shift, last = max(abscissa + gap, 0.0), math.inf
        for point, value in descend(_of_loops(merit, energy), theta, 15 + len(theta)):
            theta = merit.fold(point)[0]
            yield theta
            if last - value < 1e-3:
                break
            last = value


def _of_loops(
    merit: Merit, f: Callable[[list[Loop], Matrix, float], tuple[float, Matrix | None]]
) -> Function:
    """``f`` as a function of θ, which notes every gain that it meets."""

    def function(point: Matrix, ceiling: float) -> tuple[float, Matrix | None]:
        theta, slope = merit.fold(point)
        try:
            loops = merit.loops(theta)
            abscissa = max(loop.abscissa for loop in loops)
            stable = all(map(is_stable, loops)) and abscissa < -1e-10
            merit.note(
                Candidate(
                    Standing.STABLE if stable else Standing.UNSTABLE, 1e9 * stable + abscissa, theta
                )
            )
            value, gradient = f(loops, theta, ceiling)
        except np.linalg.LinAlgError:
            return math.inf, None
        return value, gradient * slope if gradient is not None and np.isfinite(
            gradient
        ).all() else None

    return function
