"""Gain margins and crossovers: the real factors on a loop's gain that put a root on the axis."""

import math
from collections.abc import Callable

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.verify.documents.margins import Classical, Lags

from .boundary import Contact, bisect, gain_side
from .response import REACH, LoopResponse

_LEAST_FACTOR, _MOST_FACTOR = 1e-6, 1e8  # beyond these, rounding in T would invent crossings
_REAL = 1e-5  # the imaginary part, beside the whole, of a factor that counts as real
_NEAREST_TRIED = 8  # ranges of gain, of the endless number that a dead time makes


def critical_gains(loop: LoopResponse) -> tuple[Matrix, Matrix]:
    """The positive factors 1 + 1/μ, for real eigenvalues μ of T, rising; and their frequencies."""

    def values(frequencies: Matrix) -> Matrix:
        found = np.linalg.eigvals(loop.response(frequencies))
        return np.take_along_axis(found, np.argsort(found.imag), axis=1)

    grid = loop.frequencies
    mu = values(grid)
    changes = (mu[:-1].imag > 0) != (mu[1:].imag > 0)
    cell, rank = np.nonzero(changes & (np.abs(mu[:-1]) > 0.01 / _MOST_FACTOR))

    def crossing(frequencies: Matrix) -> Matrix:
        return values(frequencies)[np.arange(len(rank)), rank]

    inner = bisect(lambda w: crossing(w).imag, grid[cell], grid[cell + 1]) if len(cell) else cell
    top = grid[-1] * (REACH if loop.dt is None else 1)
    ends = values(np.array([grid[0] / REACH, top]))
    mu = np.append(ends, crossing(inner) if len(cell) else [])
    where = np.append(np.repeat([0, top if loop.dt else math.inf], ends.shape[1]), inner)
    with np.errstate(all="ignore"):
        factors = 1 + 1 / mu
    real = np.abs(factors.imag) < _REAL * np.abs(factors)
    kept = real & (factors.real > _LEAST_FACTOR) & (factors.real < _MOST_FACTOR)
    order = np.argsort(factors.real[kept], kind="stable")
    return factors.real[kept][order], where[kept][order]


def classical_margins(loop: LoopResponse, phase: Contact | None) -> Classical:
    """Those of one stable loop, whose nearest ``phase`` on the boundary is known."""
    points = list(zip(*(each.tolist() for each in critical_gains(loop)), strict=True))
    upper = min((point for point in points if point[0] > 1), default=(None, None))
    lower = max((point for point in points if point[0] < 1), default=(0.0, None))
    lag = (math.degrees(phase.point[0]), phase.frequency) if phase else (None, None)
    return Classical(*upper, *lower, *lag)


def stable_gains(
    loop: LoopResponse, is_stable: Callable[[float], bool | None]
) -> tuple[float, float] | None:
    """The range of factors nearest to 1 that makes an unstable loop stable, if one is found."""
    ends = np.array([0.0, *critical_gains(loop)[0], math.inf])
    ends = ends[np.append(True, ends[1:] > ends[:-1] * (1 + _REAL))]
    lows, highs = ends[:-1], ends[1:]
    inside = np.sqrt(np.maximum(lows, np.minimum(highs, 1) / 4) * np.minimum(highs, 4 * lows + 4))
    nearest = np.argsort(np.maximum(lows, 1 / highs))[:_NEAREST_TRIED]
    return next(((lows[i], highs[i]) for i in [*nearest, 0] if is_stable(inside[i])), None)


def lags_of(loop: LoopResponse, box: Matrix) -> Lags | None:
    """Algorithm 4.2: the delays of a stable box, times the lowest crossover frequency."""
    grid = loop.frequencies
    sides = gain_side(loop.response(grid))
    if box[:, 0].any() or not sides[0] or (sides == sides[0]).all():
        return None
    i = np.argmax(sides != sides[0])
    [lowest] = bisect(lambda w: gain_side(loop.response(w)) == sides[0], *grid[[[i - 1], [i]]])
    return Lags(lowest, np.minimum(lowest * box[:, 1], np.pi).tolist())
