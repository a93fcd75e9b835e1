"""Principal minors, and from them how the loops of a diagonal pairing tolerate failures.

With the paired gains scaled to one, the set S of working loops multiplies the gain of loop i by
det G[S + i] / det G[S]. That ratio is NaN where it is unbounded.
"""

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.verify.documents.fields import FormatError, Matrix

MAX_EXHAUSTIVE = 16  # loops; every set of them is tried
ZERO_RELATIVE_GAIN = 1e-10
_SINGULAR_RELATIVE_GAIN = 1e9


def minors(G: Matrix, sets: ArrayLike) -> Matrix:
    """det G[S] for each set S, and zero where G[S] is singular to working precision."""
    index = np.array(sets, dtype=int)
    blocks = G[index[:, :, None], index[:, None, :]]
    values = np.linalg.det(blocks)
    blocks = blocks[values != 0]
    largest = np.abs(blocks * np.linalg.inv(blocks).swapaxes(1, 2)).max(axis=(1, 2), initial=0)
    values[values != 0] *= largest < _SINGULAR_RELATIVE_GAIN
    return values


def gain_ratio(G: Matrix, loop: int, failed: list[int]) -> float:
    """The ratio for ``loop``, once the ``failed`` loops are open."""
    working = [k for k in range(len(G)) if k != loop and k not in failed]
    if len(working) + len(failed) != len(G) - 1:
        raise FormatError("a list of failures must name other loops, each once")
    return float(_bounded(minors(G, [[loop, *working]]) / minors(G, [working]))[0])


def least_ratios(G: Matrix, most_failures: int) -> Matrix:
    """For each loop, the least ratio under up to ``most_failures``."""
    n = len(G)
    sizes = range(max(n - most_failures - 1, 0), n + 1)
    groups = [np.array(list(combinations(range(n), size)), dtype=int) for size in sizes]
    masks = np.concatenate([np.sum(1 << sets, axis=1) for sets in groups])
    values, order = np.concatenate([minors(G, sets) for sets in groups]), np.argsort(masks)
    least = []
    for loop in 1 << np.arange(n):
        cases = len(groups[0]) + np.flatnonzero(masks[len(groups[0]) :] & loop)
        others = order[np.searchsorted(masks, masks[cases] ^ loop, sorter=order)]
        least.append(_bounded(values[cases] / values[others]).min())
    return np.array(least)


def _bounded(ratios: Matrix) -> Matrix:
    return np.where(np.abs(ratios) * ZERO_RELATIVE_GAIN < 1, ratios, np.nan)
