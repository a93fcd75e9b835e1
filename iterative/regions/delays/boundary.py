"""The stability boundary in delays and phases, found numerically from the frequency response.

Both are lags: the loop has a root at jω when det(I − T(jω)(diag(exp(−jθ)) − I)) = 0, and a delay
L gives the lag θ = ωL. With the differences between the lags fixed, the lag that they share
follows from an eigenvalue of unit modulus, so sampling the differences samples the boundary.
Constrained minimisation (Wang, Ye, Cai and Hang 2008, section 4.4.1) then finds its first point.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg
import scipy.optimize

from lmisyn.problems.arrays import Matrix
from lmisyn.verify.exact.delays.rays import Ray

from .response import LoopResponse

_TURN = 2 * np.pi
_MOST_POINTS = 3000
_MOST_WORK = 600_000  # entries of the matrices whose eigenvalues sample one boundary
_STARTS, _DIFFERENCES = 6, 120  # of a minimisation; between the lags, in the sampling
_REFINEMENTS, _MOST_TURNS = 12, 200  # of the grid, and the turning points in each
_SHORT_STEPS = 30
_FIRST_REACH, _LEAST_REACH = 0.3, 0.01  # radians, of a short step
_PROGRESS = 1e-7  # relative; a step that gains less is the last
_STEP = 1e-8  # relative, in the frequency
_CREEP = 0.1  # the rate of a fixed face, so that points just outside it rank as near
_ON_CIRCLE = 1e-9  # distance from unit gain that counts as none; likewise the least lag
_ON_BOUNDARY = 1e-8  # the residual of a point
_OPTIMISER = {"ftol": 1e-10, "maxiter": 40}
_JUST_INSIDE = 1 - 1e-13  # rounding must not put a point on a face outside it
_DEFECTIVE = 1e-100  # overlap of the eigenvectors of an eigenvalue that has no slope
_BISECTIONS = 40


@dataclass(frozen=True, eq=False)
class Contact:
    """Where a ray meets the boundary, at ``size``: delays or lags with a root at j·frequency."""

    size: float
    frequency: float
    point: Matrix


def _residual(loop: LoopResponse, T: Matrix, lags: Matrix) -> complex:
    """The smallest eigenvalue of the return difference at the response T: zero on the boundary."""
    values = 1 - np.linalg.eigvals(T * loop.spread(np.expm1(-1j * lags)))
    return complex(values[np.argmin(np.abs(values))])


def _residual_slopes(
    loop: LoopResponse, T: Matrix, change: Matrix, lags: Matrix
) -> tuple[complex, Matrix]:
    """The residual's derivative as T moves along ``change``, and its derivative in each lag."""
    shifts = loop.spread(np.expm1(-1j * lags))
    values, lefts, rights = scipy.linalg.eig(np.nan_to_num(T * shifts), left=True)
    i = np.argmin(np.abs(1 - values))
    left, right = lefts[:, i].conj(), rights[:, i]
    overlap = left @ right
    left /= overlap if abs(overlap) > _DEFECTIVE else 1
    by_signal = 1j * (left @ T) * (1 + shifts) * right
    by_lag = np.array([by_signal[loop.signals(k)].sum() for k in range(loop.channels)])
    return -left @ change @ (shifts * right), by_lag


def bisect(level: Callable[[Matrix], Matrix], low: Matrix, high: Matrix) -> Matrix:
    """The frequencies, one in each bracket, at which the vectorised ``level`` changes sign."""
    positive = level(low) > 0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        same = (level(middle) > 0) == positive
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return (low + high) / 2


class Boundary:
    """Points of a nominally stable loop's boundary, and the first of them along any ray."""

    def __init__(self, loop: LoopResponse) -> None:
        self.loop = loop
        self.frequencies, self.lags = self._sampled(np.zeros((1, loop.channels)), self._grid())
        if loop.channels > 1:
            self._add(*self._sampled(self._differences, loop.frequencies))
            for k, alone in enumerate(self.alone):
                self._add(alone.frequencies, alone.lags * np.eye(loop.channels)[k])

    @cached_property
    def alone(self) -> list["Boundary"]:
        """The boundary of each channel, with the others unperturbed."""
        return [Boundary(self.loop.only(k)) for k in range(self.loop.channels)]

    @cached_property
    def fragile(self) -> bool:
        """Whether the loop gain stays above 1 at high frequency, so that no delay is safe."""
        differences = np.vstack([np.zeros(self.loop.channels), self._differences])
        top = self.loop.response(self.loop.frequencies[-1])
        return bool((_level(self._shifts(top, differences)) < _ON_CIRCLE).any())

    def first(self, ray: Ray) -> Contact | None:
        """The first point of the boundary that ``ray`` meets, if there is one."""
        if ray.kind == "delay" and self.fragile:
            return Contact(0.0, math.inf, np.zeros(self.loop.channels))
        points = self._points(ray, self.frequencies[:, None], self.lags)
        sizes = ray.reaches(points).max(axis=1)
        found = [Contact(*each) for each in zip(sizes, self.frequencies, points, strict=True)]
        if self.loop.channels > 1:
            nearly = ray.reaches(points, _CREEP)
            starts: dict[tuple[int, int], int] = {}
            for i in np.argsort(nearly.max(axis=1), kind="stable"):
                starts.setdefault((round(8 * np.log(self.frequencies[i])), nearly[i].argmax()), i)
            polished = (self.polish(ray, found[i]) for i in list(starts.values())[:_STARTS])
            found += filter(None, polished)
        best = min((c for c in found if c.size < math.inf), key=lambda c: c.size, default=None)
        return self._followed(ray, best) if best and self.loop.channels > 1 else best

    def near_any(self, ray: Ray, suspects: Iterable[tuple[float, Matrix]]) -> Contact | None:
        """The first point that ``ray`` meets near the frequencies and lags of stuck proofs."""
        found = []
        for near, lags in suspects:
            frequency = float(np.clip(near, *self.loop.frequencies[[0, -1]]))
            start = Contact(math.inf, frequency, self._points(ray, frequency, lags))
            found.append(self.polish(ray, start))
        return min(filter(None, found), key=lambda crossing: crossing.size, default=None)

    def learn(self, delays: Contact) -> None:
        """Keep a point of the delays' boundary for later rays, whose own search may miss it."""
        if delays.frequency < math.inf:
            self._add(np.array([delays.frequency]), _JUST_INSIDE * delays.frequency * delays.point)

    def _followed(self, ray: Ray, best: Contact) -> Contact:
        """Go on along the boundary in short steps, since long ones can lose a thin piece of it."""
        reach = _FIRST_REACH
        for _ in range(_SHORT_STEPS):
            if best.size == 0 or reach < _LEAST_REACH:
                break
            if (found := self.polish(ray, best, reach)) is None:
                reach /= 3
            elif found.size < (1 - _PROGRESS) * best.size:
                best = found
            else:
                break
        return best

    def polish(self, ray: Ray, start: Contact, reach: float = math.inf) -> Contact | None:
        """Minimise the ray's size over the boundary, within ``reach`` radians of ``start``."""
        unit = max(np.abs(start.point).max(), _ON_CIRCLE / start.frequency)
        moving = ray.rates > 0
        limits = ray.at(ray.longest) / unit

        response = lru_cache(4)(self.loop.response)

        def place(v: Matrix) -> tuple[float, float]:
            """The frequency, and the lag for each unit of the point."""
            frequency = start.frequency * np.exp(v[1])
            return frequency, unit * (frequency if ray.kind == "delay" else 1)

        def mismatch(v: Matrix) -> list[float]:
            frequency, scale = place(v)
            value = _residual(self.loop, response(frequency)[0], scale * v[2:])
            return [value.real, value.imag]

        def slopes(v: Matrix) -> Matrix:
            frequency, scale = place(v)
            T, lags = response(frequency)[0], scale * v[2:]
            change = (response(frequency * (1 + _STEP))[0] - T) / _STEP
            by_frequency, by_lag = _residual_slopes(self.loop, T, change, lags)
            by_frequency += (ray.kind == "delay") * complex(by_lag @ lags)
            row = np.array([0, by_frequency, *(scale * by_lag)])
            return np.array([row.real, row.imag])

        # Each moving face stays beyond the point: faces @ v + offsets ≥ 0.
        channel, side = np.nonzero(moving)
        outward, axes = 2 * side - 1, np.eye(self.loop.channels + 2)
        faces = ray.rates[moving][:, None] * axes[0] - outward[:, None] * axes[channel + 2]
        offsets = outward * ray.box[moving] / unit

        point = np.clip(start.point / unit, *limits.T)
        span = np.log(self.loop.frequencies[[0, -1]] / start.frequency)
        step = reach / place(np.zeros(2))[1]
        limits = np.clip(limits, point[:, None] - step, point[:, None] + step)
        v = scipy.optimize.minimize(
            lambda v: v[0],
            [ray.reaches(point * unit, creep=1.0).max() / unit, 0.0, *point],
            jac=lambda v: axes[0].copy(),
            method="SLSQP",
            bounds=[(0, None), np.clip(span, -reach, reach), *limits],
            constraints=[
                {"type": "eq", "fun": mismatch, "jac": slopes},
                {"type": "ineq", "fun": lambda v: faces @ v + offsets, "jac": lambda v: faces},
            ],
            options=_OPTIMISER,
        ).x
        if not np.isfinite(v).all() or math.hypot(*mismatch(v)) > _ON_BOUNDARY:
            return None
        point = np.clip(v[2:] * unit, *ray.at(ray.longest).T)
        return Contact(ray.reaches(point).max(), start.frequency * np.exp(v[1]), point)

    def _points(self, ray: Ray, frequencies: Matrix | float, lags: Matrix) -> Matrix:
        """The lags as phases, or as the delays among their aliases that ``ray`` meets first."""
        if ray.kind == "phase":
            return (lags + np.pi) % _TURN - np.pi
        least, period = lags % _TURN / frequencies, _TURN / frequencies
        above = least + period * np.maximum(np.ceil((ray.box[:, 0] - least) / period), 0)
        below = np.where(above > least, above - period, above)
        return np.where(ray.reaches(below, _CREEP) < ray.reaches(above, _CREEP), below, above)

    def _add(self, frequencies: Matrix, lags: Matrix) -> None:
        self.frequencies = np.concatenate([self.frequencies, frequencies])
        self.lags = np.vstack([self.lags, lags])

    @cached_property
    def _differences(self) -> Matrix:
        """Differences between the channels' lags, at which to sample."""
        channels, count = self.loop.channels, _DIFFERENCES
        if channels <= 2:
            turn = (np.arange(count * (channels - 1)) + 0.5) * _TURN / count
            return turn[:, None] * np.arange(channels)
        random = np.random.default_rng(0).uniform(-np.pi, np.pi, (count, channels))
        return random * np.minimum(np.geomspace(0.05, 4, count), 1)[:, None]

    def _shifts(self, T: Matrix, differences: Matrix) -> Matrix:
        """1/(z − 1) for each common factor z that puts a root on the axis, smallest z first.

        Unlike the open loop's eigenvalues, these stay finite at its poles.
        """
        turned = T * self.loop.spread(np.exp(-1j * differences))[..., None, :]
        if differences.any():
            turned = np.linalg.solve(np.eye(T.shape[-1]) + T - turned, turned)
        values = np.linalg.eigvals(turned)
        return np.take_along_axis(values, np.argsort(_level(values), axis=-1), axis=-1)

    def _grid(self) -> Matrix:
        """The loop's grid, refined wherever a gain turns back close to 1."""
        grid, none = self.loop.frequencies, np.zeros(self.loop.channels)
        levels = _level(self._shifts(self.loop.response(grid), none))
        for _ in range(_REFINEMENTS):
            left, right = levels[1:-1] - levels[:-2], levels[1:-1] - levels[2:]
            close = np.abs(levels[1:-1]) < np.abs(left + right)
            turning = (left * right > 0) & (left * levels[1:-1] < 0) & close
            i = 1 + np.flatnonzero(turning.any(axis=1))[:_MOST_TURNS]
            if not len(i):
                break
            added = np.concatenate([grid[i] + grid[i - 1], grid[i] + grid[i + 1]]) / 2
            levels = np.vstack([levels, _level(self._shifts(self.loop.response(added), none))])
            grid, order = np.unique(np.concatenate([grid, added]), return_index=True)
            levels = levels[order]
        return grid

    def _sampled(self, differences: Matrix, grid: Matrix) -> tuple[Matrix, Matrix]:
        """The frequencies and lags of the boundary's points that have the given differences."""
        T = self.loop.response(grid)
        sides = gain_side(T)
        cells = np.flatnonzero(np.abs(sides[:-1] + sides[1:]) < 2)
        ends = np.union1d(cells, cells + 1)
        work = len(differences) * len(ends) * T.shape[-1] ** 2
        differences = differences[:: 1 + work // _MOST_WORK]
        outside = np.zeros((len(differences), len(grid), T.shape[-1]), bool)
        for row, difference in zip(outside, differences, strict=True):
            row[ends] = _level(self._shifts(T[ends], difference)) > 0
        changes = np.argwhere(outside[:, cells] != outside[:, cells + 1])
        which, cell, rank = changes[:: 1 + len(changes) // _MOST_POINTS].T
        if not len(which):
            return np.zeros(0), np.zeros((0, self.loop.channels))

        def shift(frequencies: Matrix) -> Matrix:
            values = self._shifts(self.loop.response(frequencies), differences[which])
            return values[np.arange(len(rank)), rank]

        found = bisect(lambda w: _level(shift(w)), grid[cells[cell]], grid[cells[cell] + 1])
        return found, differences[which] - np.angle(1 + 1 / shift(found))[:, None]


def gain_side(T: Matrix) -> Matrix:
    """1 where the open loop's singular values are all above 1, −1 where all are below, else 0.

    Only at 0 can a change of phase put a root on the axis (Proposition 4.1). The open loop is
    (I + T)⁻¹T, so the signs are those of TT* − (I + T)(I + T)* = −(I + T + T*).
    """
    values = np.linalg.eigvalsh(np.eye(T.shape[-1]) + T + T.conj().swapaxes(-1, -2))
    return (values[..., -1] < 0).astype(int) - (values[..., 0] > 0)


def _level(shifts: Matrix) -> Matrix:
    """A bounded measure of |z|, positive outside the unit circle, from 1/(z − 1)."""
    return (1 + 2 * shifts.real) / (np.abs(1 + shifts) + np.abs(shifts)) ** 2
