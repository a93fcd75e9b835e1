"""Whether each loop keeps the sign of its gain when other loops fail.

The paired gains are on the diagonal. Closing the other loops of a set multiplies a loop's gain by
1/λ, where λ is its relative gain within that set. The relative interaction 1/λ − 1 must stay
above −1.
"""

from collections.abc import Iterable
from itertools import combinations
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.problems.arrays import Matrix

from .interaction import rga

_MOST_LOOPS_TO_COMPARE = 12  # each rival pairing costs 2ⁿ inversions


class FailureSequence(TypedDict):
    """The other loops in the order ``failed``, and the ``steps`` of the DRIS (2.34)."""

    failed: list[int]
    steps: list[float | None]


class Integrity(TypedDict):
    """Each loop's ``least`` relative interaction (None if unbounded), with the loops ``failed``."""

    holds: bool
    least: list[float | None]
    failed: list[list[int]]


def failure_sequence(G: Matrix, loop: int) -> FailureSequence:
    """Algorithm 2.2: each step fails the loop whose loss lowers the relative interaction most."""
    working = [k for k in range(len(G)) if k != loop]
    order, ratios = [], [_gain_ratios(G, [[loop, *working]])[0, 0]]
    while working:
        after = _gain_ratios(G, [[loop, *(k for k in working if k != f)] for f in working])[:, 0]
        worst = int(np.argmin(np.nan_to_num(after, nan=np.inf)))
        order.append(working.pop(worst))
        ratios.append(after[worst])
    return {"failed": order, "steps": (0.0 - np.diff(ratios)).tolist()}


def integrity(G: Matrix, most_failures: int) -> Integrity:
    """The worst case for each loop. Of equal cases, that with the fewest failures is named."""
    n, tables = len(G), []
    for size in range(n, max(n - most_failures - 1, 0), -1):
        sets = np.array(list(combinations(range(n), size)))
        tables.append(np.full((len(sets), n), np.inf))  # a row a set, infinite for a failed loop
        np.put_along_axis(tables[-1], sets, _gain_ratios(G, sets), axis=1)
    ratios = np.vstack(tables)
    worst = ratios[np.where(np.isnan(ratios), 0, ratios).round(12).argmin(axis=0)]
    return {
        "holds": bool((ratios > 0).all()),
        "least": (worst.diagonal() - 1).tolist(),
        "failed": [np.flatnonzero(np.isinf(row)).tolist() for row in worst],
    }


def first_tolerant(G: Matrix, pairings: Iterable[list[int]]) -> list[int] | None:
    """The first of ``pairings`` that tolerates all failures, if the loops are few enough to try."""
    tolerant = (p for p in pairings if integrity(G[:, p], len(G) - 1)["holds"])
    return next(tolerant, None) if len(G) <= _MOST_LOOPS_TO_COMPARE else None


def _gain_ratios(G: Matrix, sets: ArrayLike) -> Matrix:
    """1/λ for each loop of each set: 0 if the set is singular, and NaN if the others are."""
    index = np.asarray(sets)
    gains = rga(G[index[:, :, None], index[:, None, :]]).diagonal(axis1=1, axis2=2)
    return 1 / np.where(gains == 0, np.nan, gains)
