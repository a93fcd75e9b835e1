"""Confirm stated margins: a root is on the axis at a stated point, and a sweep meets none nearer.

The searches minimise over the boundary. Nothing here does, and they share no code with it.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.optimize

from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.documents.margins import Classical, Disk, Lags
from lmisyn.verify.exact.delays.rays import Kind

from .loop import CheckedLoop

TOLERANCE = 1e-4
INSIDE = 0.99  # the share of a margin over which it is tested
_TURN = 2 * np.pi
_PAST_THE_GRID = 1e3  # how far beyond it a frequency stands for zero or infinity
_NOISE = 1e-11  # in the frequency response
_SINGULAR = 1e14  # a condition number
_MOST_EDGES, _MOST_CROSSOVERS = 4, 50  # for each channel, and on each edge
_LAG_STEP, _MOST_STEPS = 0.25, 50_000  # radians between the frequencies of a Nyquist count
_WIDEST_GAIN, _GAINS_TRIED = 100.0, 4
_RESOLVED_GAIN = 1e5  # a factor beyond it, or below its reciprocal, is not sought
_PEAK, _PEAK_ON_GRID = 1e-3, 1e-2  # relative errors in a disk margin
_SCALING_LOSS = 0.9  # beyond two loops, the scaling here is not the best one


def has_root(loop: CheckedLoop, frequency: float, factors: Matrix) -> bool:
    """Whether these complex factors on the channels put a root at j·frequency."""
    grid, _ = loop.sweep()
    top = grid[-1] * (_PAST_THE_GRID if loop.dt is None else 1)
    T = loop.response(np.clip(frequency, grid[0] / _PAST_THE_GRID, top))
    return bool(np.abs(1 - np.linalg.eigvals(T * loop.spread(factors - 1))).min() < TOLERANCE)


def gain_at_top(loop: CheckedLoop) -> float:
    """The open loop's spectral radius at the highest frequency. From 1 up, no delay is safe."""
    values = np.linalg.eigvals(loop.on_grid()[1][-1])
    return float(np.max(np.abs(values) / np.maximum(np.abs(1 + values), _NOISE)))


def is_clear(loop: CheckedLoop, kind: Kind, box: Matrix) -> bool:
    """Whether no root reaches the axis on the edges of ``box``, or a sample of them."""
    used = np.flatnonzero(box[:, 1])
    if kind == "delay" and len(used) and gain_at_top(loop.only(*used)) > 1 + TOLERANCE:
        return False
    ends = np.where(np.isinf(box), box[:, :1], box)
    for k in range(loop.channels):
        sides = [{0.0} if j == k else set(pair) for j, pair in enumerate(ends)]
        corners = sorted(itertools.product(*sides), reverse=True)
        for held in corners[:: math.ceil(len(corners) / _MOST_EDGES)]:
            if _crosses(loop, kind, k, np.array(held), *box[k]):
                return False
    return True


def _crosses(loop: CheckedLoop, kind: Kind, k: int, held: Matrix, low: float, high: float) -> bool:
    """An eigenvalue μ of what channel k sees gives a root at z = 1 + 1/μ. If Re μ = −½, |z| = 1."""

    def seen(frequencies: Matrix, T: Matrix) -> Matrix:
        lags = np.outer(frequencies if kind == "delay" else np.ones(len(T)), held)
        others = np.eye(T.shape[-1]) - T * loop.spread(np.expm1(-1j * lags))[:, None]
        own = np.linalg.solve(others, T)[:, loop.signals(k), loop.signals(k)]
        return np.sort_complex(np.linalg.eigvals(own)) + 0.5

    def at(frequency: float, rank: int) -> complex:
        return complex(seen(np.array([frequency]), loop.response(frequency))[0, rank])

    def level(frequency: float, rank: int) -> float:
        return at(frequency, rank).real

    grid, T = loop.on_grid()
    sides = seen(grid, T).real
    clear = np.abs(sides) > _NOISE
    changes = np.argwhere((sides[:-1] * sides[1:] < 0) & clear[:-1] & clear[1:])
    for i, rank in changes[:_MOST_CROSSOVERS]:
        frequency = _zero(partial(level, rank=rank), *grid[i : i + 2])
        lag, unit = -np.angle(1 + 1 / (at(frequency, rank) - 0.5)), frequency ** (kind == "delay")
        if lag + _TURN * math.ceil((low * unit - lag) / _TURN) < high * unit:
            return True
    return False


def is_stable_throughout(loop: CheckedLoop, box: Matrix) -> bool:
    """Whether a box of delays is clear, and joined to zero delay or stable at its lowest corner."""
    if loop.nominal.passed and is_clear(loop, "delay", np.where([False, True], box, 0.0)):
        return True
    return _has_no_unstable_root(loop, box[:, 0]) and is_clear(loop, "delay", box)


def _has_no_unstable_root(loop: CheckedLoop, delays: Matrix) -> bool:
    """By the argument principle, for a continuous state-space loop with no feedthrough."""
    if loop.system is None or loop.dt is not None or loop.system.D.any():
        return False
    if np.linalg.cond(loop.system.balanced().A) > _SINGULAR:  # no delay moves a root at zero
        return False
    (grid, T), poles = loop.on_grid(), loop.system.poles()
    loud = grid[np.abs(np.linalg.eigvals(np.abs(T))).max(axis=1) > 0.1 / loop.channels]
    steps = min(loud.max(initial=0) * sum(loop.spread(delays)) / _LAG_STEP, _MOST_STEPS)
    grid = np.union1d(grid, np.linspace(grid[0], loud.max(initial=grid[0]), int(steps) + 2))

    def phase(w: Matrix) -> Matrix:
        """Of the characteristic function, over a stable polynomial of its degree."""
        shifts, s = loop.spread(np.expm1(-1j * np.outer(w, delays))), 1j * w[:, None]
        ratio = np.linalg.det(np.eye(T.shape[-1]) - loop.response(w) * shifts[:, None])
        return np.angle(ratio) + np.angle((s - poles) / (s + np.abs(poles))).sum(axis=1)

    for _ in range(20):
        turns = (np.diff(phase(grid)) + np.pi) % _TURN - np.pi
        if not (coarse := np.abs(turns) > 1).any():
            break
        grid = np.union1d(grid, (grid[:-1] + grid[1:])[coarse][:_MOST_STEPS] / 2)
    return bool(abs(turns.sum()) < 1)


def stability_over(loop: CheckedLoop, low: float, high: float) -> list[bool | None]:
    """At several factors from just above ``low`` to just below ``high``, on the kept signals."""
    first, last = max(low, min(high, 1) / _WIDEST_GAIN), min(high, max(low, 1) * _WIDEST_GAIN)
    shares = np.linspace(1 - INSIDE, INSIDE, _GAINS_TRIED)
    return [stability_at(loop, factor) for factor in first * (last / first) ** shares]


def stability_at(loop: CheckedLoop, factor: float) -> bool | None:
    """With the gain of the kept signals multiplied by ``factor``."""
    kept = np.isin(np.arange(loop.whole(np.ones(1) / math.e).shape[-1]), loop.kept)
    return loop.is_stable_at(np.where(kept, factor, 1.0))


def classical_holds(loop: CheckedLoop, stated: Classical) -> bool:
    """Whether each figure puts a root on the axis, and nothing nearer is found to."""
    lag = math.pi if stated.phase_margin is None else math.radians(stated.phase_margin)
    low, high = stated.lower_gain_margin, stated.gain_margin or math.inf
    points = [(stated.crossover, np.exp(-1j * lag))] * (stated.phase_margin is not None)
    points += [(stated.lower_phase_crossover, low)] * (low > 0)
    points += [(stated.phase_crossover, high)] * (high < math.inf)
    return (
        0 <= low <= 1 <= high
        and all(has_root(loop, math.inf if w is None else w, np.array([z])) for w, z in points)
        and is_clear(loop, "phase", INSIDE * abs(lag) * np.array([[-1, 1]]))
        and not any(low / INSIDE < z < high * INSIDE for z in _real_factors(loop, low, high))
    )


def _real_factors(loop: CheckedLoop, low: float, high: float) -> Iterator[float]:
    """Those that put a root of one loop on the axis, where the sweep passes between these two."""
    grid, T = loop.on_grid()
    with np.errstate(all="ignore"):
        z = 1 + 1 / T[:, 0, 0]
    low, high = max(low, 1 / _RESOLVED_GAIN), min(high, _RESOLVED_GAIN)
    yield from (
        end.real
        for end in z[[0, -1]]
        if abs(end.imag) < TOLERANCE * end.real and low < end.real < high
    )
    sizes = np.sort(np.abs([z[:-1], z[1:]]), axis=0)
    changes = (z.imag[:-1] * z.imag[1:] < 0) & (sizes[1] > low) & (sizes[0] < high)
    for i in np.flatnonzero(changes)[:_MOST_CROSSOVERS]:
        frequency = _zero(lambda w: loop.response(w).imag.item(), *grid[i : i + 2])
        if low < (factor := (1 + 1 / loop.response(frequency).item()).real) < high:
            yield factor


def _zero(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a sweep saw a change of sign. Rounding may put that at an end."""
    if function(low) * function(high) >= 0:
        return min(low, high, key=lambda end: abs(function(end)))
    return scipy.optimize.brentq(function, low, high, xtol=_NOISE * low, disp=False)


def disk_holds(loop: CheckedLoop, stated: Disk) -> bool:
    """Whether 1/size is the peak of μ(S − I/2), between bounds that need no search."""
    if not stated.size or stated.size < 0 or stated.frequency is None or len(stated.gain) != 2:
        return False
    M = np.vstack([loop.on_grid()[1], loop.response(stated.frequency)]) + np.eye(loop.channels) / 2
    # Scaling by the Perron vectors of |M| gives an upper bound, which is μ itself up to 2 x 2.
    sizes = np.abs(M) * (1 - np.eye(loop.channels)) + _NOISE**2
    right, left = _perron(sizes), _perron(sizes.swapaxes(1, 2))
    scales = np.sqrt(left / right)
    U, values, Vh = np.linalg.svd(M * scales[:, :, None] / scales[:, None])
    lower = upper = values[:, 0] * stated.size
    if loop.channels > 2:  # any phases give a lower bound; these line up the singular vectors
        phases = np.exp(-1j * np.angle(U[:, :, 0] * Vh[:, 0]))[:, :, None]
        lower = np.abs(np.linalg.eigvals(phases * M)).max(axis=1) * stated.size
        upper = upper / _SCALING_LOSS
    least = max(0.0, (2 - stated.size) / (2 + stated.size))
    figures = stated.gain[0], 1 / (stated.gain[1] or math.inf), stated.phase
    implied = least, least, 2 * math.atan(stated.size / 2)
    peak = upper[-1] > 1 - _PEAK and lower[-1] < 1 + _PEAK and lower.max() < 1 + _PEAK_ON_GRID
    return bool(peak and np.allclose(np.array(figures, float), implied, _PEAK, TOLERANCE))


def _perron(sizes: Matrix) -> Matrix:
    values, vectors = np.linalg.eig(sizes)
    return np.abs(vectors[np.arange(len(sizes)), :, values.real.argmax(axis=1)]) + _NOISE**4


def lags_hold(loop: CheckedLoop, stated: Lags, box: Matrix) -> bool:
    """Whether they are the box's delays times a frequency where a singular value of L passes 1."""
    if not stated.frequency or box[:, 0].any() or len(stated.lags) != len(box):
        return False
    T = loop.response(stated.frequency * (1 + TOLERANCE * np.array([-1, 1])))
    below, above = np.linalg.svd(np.linalg.solve(np.eye(T.shape[-1]) + T, T), compute_uv=False) > 1
    lags = np.minimum(stated.frequency * box[:, 1], np.pi)
    return bool(any(below != above) and np.allclose(np.array(stated.lags, float), lags, _PEAK))
