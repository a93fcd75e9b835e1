"""Grow a range for as long as a test passes."""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.problems.arrays import Matrix

Proof = TypeVar("Proof")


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
    for _ in range(20):
        if failed == math.inf or failed - size <= tolerance * failed or budget.spent:
            break
        middle = (size + failed) / 2
        if (better := attempt(middle)) is None:
            failed = middle
        else:
            size, proof = middle, better
    return size, proof


def grow_box(start: Matrix, advance: Callable[[Matrix, Matrix], Matrix]) -> Matrix:
    """Algorithm 4.1 of Wang, Ye, Cai and Hang (2008): a box of delays around ``start``.

    All faces move out together, and then each in turn, the first delay's first.
    ``advance(box, rates)`` moves the (lower, upper) faces at those rates for as long as it can.
    """
    box = advance(np.column_stack([start, start]), np.ones((len(start), 2)))
    for face in np.ndindex(box.shape):
        if box[face] != (0, math.inf)[face[1]]:
            rates = np.zeros(box.shape)
            rates[face] = 1
            box = advance(box, rates)
    return box
