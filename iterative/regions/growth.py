"""Grow a box one face at a time (Wang, Ye, Cai and Hang 2008, Algorithms 3.1, 3.2 and 4.1)."""

import math
from collections.abc import Callable, Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import TypeVar

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.problems.arrays import Matrix

Face = tuple[int, int]  # a parameter's index, and 0 for its lower end or 1 for its upper
Proof = TypeVar("Proof")

_MOST_BISECTIONS = 20


def grow(
    start: Matrix, advance: Callable[[Matrix, Face | None], Matrix], faces: Iterable[Face]
) -> Matrix:
    """A box around the point ``start``: all faces move out together, and then each in turn.

    ``advance(box, face)`` is the box after that face, or with None every face, has gone as far as
    it can. Earlier ``faces`` therefore get more room.
    """
    box = advance(point_box(start), None)
    for face in faces:
        box = advance(box, face)
    return box


def largest(
    attempt: Callable[[float], Proof | None],
    sizes: Iterable[float],
    budget: Budget,
    tolerance: float = math.inf,
) -> tuple[float, Proof] | None:
    """The first of the falling ``sizes`` that ``attempt`` proves, with its proof.

    Bisection then closes in on the last failure, to within the relative ``tolerance``.
    """
    failed = math.inf
    for size in sizes:
        if budget.spent:
            return None
        if (proof := attempt(size)) is not None:
            break
        failed = size
    else:
        return None
    for _ in range(_MOST_BISECTIONS):
        if failed == math.inf or failed - size <= tolerance * failed or budget.spent:
            break
        middle = (size + failed) / 2
        if (better := attempt(middle)) is None:
            failed = middle
        else:
            size, proof = middle, better
    return size, proof


def point_box(point: Matrix) -> Matrix:
    """The box that holds only ``point``."""
    return np.column_stack([point, point])


def shrunk(box: Matrix, centre: Matrix, size: float) -> Matrix:
    """``box`` scaled towards ``centre`` by a ``size`` of at most 1."""
    point = point_box(centre)
    return np.clip(point + size * (box - point), box[:, :1], box[:, 1:]) if size else point


def rounded(value: float, tolerance: float, up: bool) -> float:
    """A short decimal within ``tolerance`` of ``value``, on the given side of it."""
    if tolerance <= 4 * math.ulp(value):
        return value
    step = Decimal(10) ** math.floor(math.log10(tolerance))
    steps = (Decimal(str(value)) / step).to_integral_value(ROUND_CEILING if up else ROUND_FLOOR)
    return float(steps * step) + 0.0


def inwards(box: Matrix, inner: Matrix, tolerances: Matrix) -> Matrix:
    """``box`` with each end rounded inwards, but no further than the box ``inner``."""
    low, high = np.vectorize(rounded, [float])(box, tolerances, [True, False]).T
    return np.column_stack([np.minimum(low, inner[:, 0]), np.maximum(high, inner[:, 1])])
