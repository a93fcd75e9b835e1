"""Grow a box of gains, one face at a time (Wang, Ye, Cai and Hang, Algorithms 3.1 and 3.2)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import Protocol

import numpy as np

from lmisyn.problems.arrays import Matrix

# A gain's index, and 0 for its lower end or 1 for its upper.
Face = tuple[int, int]

_BISECTIONS = 8


class Boundary(Protocol):
    """Finds where stability ends."""

    def cube(self, centre: Matrix, half_widths: Matrix, reach: float) -> float: ...

    def beyond(
        self, box: Matrix, centre: Matrix, axis: int, side: int, reach: float
    ) -> Matrix | None: ...


@dataclass(frozen=True)
class Plan:
    """How to grow: a cube around ``nominal``, shrunk by ``relax``, and then each face in turn.

    The cube is nominal ± β shape with β at most ``largest``. It shrinks towards the nominal
    gains, or towards the corner whose sides ``corner`` lists; that corner's faces move first.
    """

    nominal: Matrix
    shape: Matrix
    largest: float
    priority: Sequence[int]
    relax: float
    corner: Sequence[int] | None = None

    def faces(self) -> list[Face]:
        faces = [(axis, side) for axis in self.priority for side in (0, 1)]
        corner = self.corner
        return faces if corner is None else sorted(faces, key=lambda f: f[1] != corner[f[0]])


@dataclass(frozen=True)
class Grown:
    """A box, a point inside it, and the unstable point that stopped each face, if one did.

    ``core`` is the box before any face moved.
    """

    box: Matrix
    anchor: Matrix
    stops: dict[Face, Matrix]
    core: Matrix


def grow(
    plan: Plan,
    boundary: Boundary,
    limits: Matrix,
    clearance: float,
    accepts: Callable[[Matrix], bool] | None = None,
) -> Grown:
    """Move each face to the boundary, less the fraction ``clearance`` of its way there.

    The box stays inside the box ``limits``. With ``accepts``, a sufficient test of a box, each
    move is also cut back by bisection until the test passes.
    """
    size = boundary.cube(plan.nominal, plan.shape, plan.largest) * (1 - clearance)
    point = np.column_stack([plan.nominal, plan.nominal])
    cube = np.clip(point + size * np.outer(plan.shape, [-1, 1]), limits[:, :1], limits[:, 1:])
    cube = _furthest(point, _tidy(cube, plan.nominal), accepts)
    anchor = plan.nominal if plan.corner is None else cube[np.arange(len(cube)), plan.corner]
    box = np.clip(anchor[:, None] + plan.relax * (cube - anchor[:, None]), cube[:, :1], cube[:, 1:])
    box = core = _tidy(box, anchor)
    stops = {}
    for axis, side in plan.faces():
        outward, start, end = 2 * side - 1, box[axis, side], limits[axis, side]
        stop = boundary.beyond(box, anchor, axis, side, abs(end - start))
        if stop is not None:
            stops[axis, side] = stop
            gap = clearance * np.abs(stop[axis] - [plan.nominal[axis], box[axis, 1 - side]]).min()
            end = rounded(stop[axis] - outward * gap / 2, gap / 2, up=not side)
        if outward * (end - start) > 0:
            target = box.copy()
            target[axis, side] = end
            box = _furthest(box, target, accepts)
    return Grown(box, anchor, stops, core)


def rounded(value: float, tolerance: float, up: bool) -> float:
    """A short decimal within ``tolerance`` of ``value``, on the given side of it."""
    if tolerance <= 1e-15 * abs(value):
        return value
    step = Decimal(10) ** math.floor(math.log10(tolerance))
    steps = (Decimal(str(value)) / step).to_integral_value(ROUND_CEILING if up else ROUND_FLOOR)
    return float(steps * step) + 0.0


def _tidy(box: Matrix, inner: Matrix) -> Matrix:
    """``box`` with each end rounded a little towards the point ``inner``."""
    rows = zip(box.tolist(), inner.tolist(), strict=True)
    return np.array([[rounded(e, 1e-4 * abs(e - k), up=e < k) for e in ends] for ends, k in rows])


def _furthest(inner: Matrix, outer: Matrix, accepts: Callable[[Matrix], bool] | None) -> Matrix:
    """The last accepted box on the way from ``inner`` to ``outer``."""
    if accepts is None or accepts(outer):
        return outer
    # Bisect on a scale that is linear near the inner box and logarithmic far from it.
    moved = inner != outer
    widths = np.broadcast_to(inner[:, 1:] - inner[:, :1], inner.shape)[moved]
    stretch = float(np.max(np.abs(outer - inner)[moved] / widths)) if widths.all() else 1.0
    low, high, best = 0.0, math.log1p(stretch), inner
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        box = inner + (outer - inner) * (math.expm1(middle) / stretch)
        if accepts(box):
            low, best = middle, box
        else:
            high = middle
    return best
