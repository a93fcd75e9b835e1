"""Whether each loop keeps the sign of its gain when other loops fail.

With the paired gains on the diagonal and scaled to one, the relative interaction on loop i from
the set S of working loops is det G[S + i] / det G[S] − 1. It must stay above −1.
"""

from itertools import combinations
from typing import Any

import numpy as np

from lmisyn.verify.documents.fields import Matrix

MAX_EXHAUSTIVE = 16


def integrity(G: Matrix) -> dict[str, Any]:
    """The worst case for each diagonal loop under one failure, and under any number.

    Beyond ``MAX_EXHAUSTIVE`` loops the sets of failures are too many, and ``multiple`` is None.
    """
    n = len(G)
    single = _worst_cases(G, most_failures=1)
    multiple = _worst_cases(G, most_failures=n - 1) if n <= MAX_EXHAUSTIVE else None
    return {"single": single, "multiple": multiple}


def gain_ratio(G: Matrix, loop: int, working: list[int]) -> float:
    """The factor by which closing the ``working`` loops changes the gain of ``loop``."""
    with np.errstate(all="ignore"):
        return float(_minors(G, [[loop, *working]])[0] / _minors(G, [working])[0])


def _minors(G: Matrix, sets: Any) -> Matrix:
    index = np.array(sets, dtype=int)
    return np.linalg.det((G / np.diag(G))[index[:, :, None], index[:, None, :]])


def _worst_cases(G: Matrix, most_failures: int) -> dict[str, Any]:
    n = len(G)
    masks, minors = [], []
    for size in range(max(n - most_failures - 1, 0), n + 1):
        sets = np.array(list(combinations(range(n), size)), dtype=int)
        masks.append(np.sum(1 << sets, axis=1))
        minors.append(_minors(G, sets))
    order = np.argsort(np.concatenate(masks))[::-1]  # of equal cases, the fewest failures first
    mask, minor = np.concatenate(masks)[order], np.concatenate(minors)[order]
    least, failed = [], []
    for i in range(n):
        rest = mask ^ (1 << i)
        cases = np.flatnonzero((rest < mask) & np.isin(rest, mask))
        with np.errstate(all="ignore"):
            ratios = minor[cases] / minor[np.searchsorted(-mask, -rest[cases])]
        worst = int(np.argmin(np.nan_to_num(ratios, nan=0.0).round(12)))
        least.append(float(ratios[worst]) - 1)
        failed.append([k for k in range(n) if not mask[cases[worst]] >> k & 1])
    return {"holds": all(ri > -1 + 1e-10 for ri in least), "least": least, "failed": failed}
