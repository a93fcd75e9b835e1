"""Search for destabilising gains, in floating point. Callers confirm what they keep exactly."""

import itertools
import math
from functools import cached_property

import numpy as np

from lmisyn.problems.arrays import Matrix

_SAMPLES = 192
_EDGE_SAMPLES = 16
_REFINEMENTS = 7
_RUNG_RATIO = 1.4
_LEAST_RUNGS, _RUNGS_BELOW_SCALE = 60, 20
_BISECTIONS = 44
_BATCH = 600  # points tested at once, about
_FIRST_SCATTER = 0.3  # of a face, around the best place so far; each refinement halves it
_IMPROVEMENT = 1e-9  # relative; less is no gain


class GainBoundary:
    """The edge of the stabilising region of a polynomial that a ``GainLoop`` made.

    ``scales`` are typical sizes of the gains. ``suspects`` collects points that other methods
    found unstable, so that later searches do not step over them.
    """

    def __init__(self, polynomial: Matrix, scales: Matrix, seed: int = 0) -> None:
        self.scales = 2.0 ** np.round(np.log2(scales))
        self.suspects = np.zeros((0, len(scales)))
        self._seed = seed
        self._corners = np.array(list(itertools.product((0.0, 1.0), repeat=len(scales))))
        self._degrees = [length - 1 for length in polynomial.shape[:-1]]
        self._coefficients = _balanced(polynomial, self.scales)

    def suspect(self, point: Matrix) -> None:
        self.suspects = np.vstack([self.suspects, point])

    def _polynomials(self, points: Matrix) -> Matrix:
        monomials = np.ones((1, len(points)))
        for values, degree in zip((points / self.scales).T, self._degrees, strict=True):
            raised = np.empty((len(monomials), degree + 1, len(points)))
            raised[:, 0] = monomials
            for power in range(degree):
                np.multiply(raised[:, power], values, out=raised[:, power + 1])
            monomials = raised.reshape(-1, len(points))
        return self._coefficients @ monomials

    def stable(self, points: Matrix) -> Matrix:
        """Whether each row of ``points`` looks stable, by Routh's table."""
        with np.errstate(all="ignore"):
            table = self._polynomials(points)[::-1]
            table = table / table[0]
            stable = np.all(table > 0, axis=0)
            for i in range(1, len(table) - 2):
                below = table[i + 2 :: 2]
                table[i + 1 :: 2][: len(below)] -= table[i - 1] / table[i] * below
                stable &= table[i + 1] > 0
        return stable

    def growth_rate(self, point: Matrix) -> float:
        """The largest real part of a root at ``point``, in an arbitrary unit of time."""
        with np.errstate(all="ignore"):
            coefficients = self._polynomials(point[None])[::-1, 0]
            monic = coefficients / coefficients[0]
        return float(np.roots(monic).real.max()) if np.isfinite(monic).all() else 0.0

    def _spread(self, box: Matrix, centre: Matrix, places: Matrix) -> Matrix:
        """The points of ``box`` at ``places`` in the unit cube, denser towards ``centre``."""
        low, high = np.arcsinh((box.T - centre) / self.scales)
        points = np.clip(centre + self.scales * np.sinh(low + places * (high - low)), *box.T)
        return np.where(places <= 0, box[:, 0], np.where(places >= 1, box[:, 1], points))

    def _place(self, box: Matrix, centre: Matrix, point: Matrix) -> Matrix:
        """The inverse of ``_spread``."""
        low, high, middle = np.arcsinh((np.vstack([box.T, point]) - centre) / self.scales)
        return (middle - low) / np.where(high > low, high - low, 1)

    def _edges(self, axis: int) -> Matrix:
        """Places along every edge of a face on ``axis``: where a box tends to touch first."""
        corners = self._corners
        steps = (np.arange(_EDGE_SAMPLES)[:, None, None] + 0.5) / _EDGE_SAMPLES
        edges = [
            np.vstack(corners[~corners[:, [axis, along]].any(axis=1)] + steps * unit)
            for along, unit in enumerate(np.eye(len(self.scales)))
            if along != axis
        ]
        return np.vstack([corners[:0], *edges])

    @cached_property
    def _places(self) -> Matrix:
        """The unit cube's corners, and random points on its edges, on its faces and inside it."""
        random = np.random.default_rng(self._seed)
        places = random.random((_SAMPLES, len(self.scales)))
        pinned = random.random(places.shape) < random.random((_SAMPLES, 1)) ** 0.3
        return np.vstack([self._corners, np.where(pinned, np.round(places), places)])

    def unstable_points(self, box: Matrix) -> Matrix:
        """Unstable points of a finite box: corners if there are any, and the worst first."""
        points = self._spread(box, np.clip(0, *box.T), self._places)
        corners = 2 ** len(box)
        unstable = np.flatnonzero(~self.stable(points))
        order = sorted(unstable, key=lambda i: (i >= corners, -self.growth_rate(points[i])))
        return points[order]

    def _first(self, starts: Matrix, directions: Matrix, rungs: Matrix) -> tuple[float, int] | None:
        """The least t at which a ray is found unstable, and which ray. All are stable at t = 0."""
        rays, low = np.arange(len(starts)), 0.0
        directions = np.broadcast_to(directions, starts.shape)
        for batch in np.array_split(rungs, math.ceil(len(rungs) / (1 + _BATCH // len(starts)))):
            points = starts + batch[:, None, None] * directions
            unstable = ~self.stable(points.reshape(-1, starts.shape[1])).reshape(len(batch), -1)
            if unstable.any():
                rung = int(unstable.any(axis=1).argmax())
                low, high, failing = batch[rung - 1] if rung else low, batch[rung], unstable[rung]
                break
            low = batch[-1]
        else:
            return None
        for _ in range(_BISECTIONS):
            rays, middle = rays[failing], (low + high) / 2
            failing = ~self.stable(starts[rays] + middle * directions[rays])
            if failing.any():
                high = middle
            else:
                failing, low = ~failing, middle
        return float(high), int(rays[failing][0])

    def cube(self, centre: Matrix, half_widths: Matrix, reach: float) -> float:
        """The largest β, up to ``reach``, for which centre ± β half_widths looks stable."""
        offsets = np.vstack([(2 * self._places - 1) * half_widths, self.suspects - centre])
        sizes = np.abs(offsets / half_widths).max(axis=1)
        reach = float(sizes[len(sizes) - len(self.suspects) :].min(initial=reach))
        starts = np.broadcast_to(centre, offsets.shape)
        found = self._first(starts, offsets / np.maximum(sizes, 1e-300)[:, None], _ladder(reach))
        return reach if found is None else found[0]

    def beyond(
        self, box: Matrix, centre: Matrix, axis: int, side: int, reach: float
    ) -> Matrix | None:
        """The first unstable point that a face meets as it moves out by at most ``reach``.

        ``side`` is 0 for the lower face on ``axis`` and 1 for the upper.
        """
        face, direction = box.copy(), np.zeros(len(box))
        face[axis], direction[axis] = box[axis, side], 2 * side - 1
        best, best_point, focus = reach, None, None
        shadows = np.clip(self.suspects, *face.T)
        for suspect, shadow in zip(self.suspects, shadows, strict=True):
            distance = (suspect - shadow) @ direction
            if 0 < distance <= best and np.count_nonzero(suspect != shadow) == 1:
                found = self._first(shadow[None], direction, _ladder(distance))
                best = distance if found is None else found[0]
                best_point, focus = shadow + best * direction, self._place(face, centre, shadow)

        places = self._places
        samples = len(places)
        if len(self.suspects):  # sampling has missed something before, so look harder
            places = np.vstack([places, self._edges(axis)])
        random = np.random.default_rng(self._seed)
        is_point = not np.ptp(face, axis=1).any()
        for refinement in range(1 + _REFINEMENTS):
            starts = self._spread(face, centre, places[: 1 if is_point else None])
            nearer = np.array([best * (1 - _IMPROVEMENT)])
            rungs = nearer if refinement else _ladder(best, self.scales[axis])
            if found := self._first(starts, direction, rungs):
                best, focus = found[0], places[found[1]]
                best_point = starts[found[1]] + best * direction
            if focus is None or is_point:
                break
            shape = (samples, len(box))
            moves = random.normal(size=shape) * (random.random(shape) < 0.5)
            places = np.clip(focus + _FIRST_SCATTER * 0.5**refinement * moves, 0, 1)
        return best_point


def _ladder(reach: float, scale: float = math.inf) -> Matrix:
    """Distances that rise to ``reach`` from far below both it and ``scale``."""
    rungs = max(
        _LEAST_RUNGS, _RUNGS_BELOW_SCALE + math.ceil(math.log(max(reach / scale, 1), _RUNG_RATIO))
    )
    return reach * _RUNG_RATIO ** np.arange(-rungs, 1.0)


def _balanced(polynomial: Matrix, scales: Matrix) -> Matrix:
    """Doubles with a row for each power of s, after scaling s and the gains by powers of two."""
    powers = np.indices(polynomial.shape).reshape(polynomial.ndim, -1)
    shifts = np.log2(scales).astype(int) @ powers[:-1]
    bits = np.array([entry.bit_length() or -math.inf for entry in polynomial.flat]) + shifts
    sizes = bits.reshape(-1, polynomial.shape[-1]).max(axis=0)
    present = np.flatnonzero(np.isfinite(sizes))
    if len(present) > 1:
        slope = round((sizes[present[0]] - sizes[present[-1]]) / (present[-1] - present[0]))
        shifts, bits = shifts + slope * powers[-1], bits + slope * powers[-1]
    shifts -= int(bits.max(initial=0, where=np.isfinite(bits)))
    entries = [
        (entry << max(shift, 0)) / (1 << max(-shift, 0))
        for entry, shift in zip(polynomial.flat, shifts.tolist(), strict=True)
    ]
    return np.array(entries).reshape(-1, polynomial.shape[-1]).T
