"""Rank pairings without listing all n! of them."""

import heapq
from collections.abc import Iterator
from itertools import count, islice

import numpy as np
from scipy.optimize import linear_sum_assignment

from lmisyn.problems.arrays import Matrix

from .interaction import niederlinski

# A loop with no interaction would make every product zero and hide the other loops.
_LEAST_INTERACTION = 1e-12
_MOST_ASSIGNMENTS = 2000


def best_pairings(G: Matrix, interaction: Matrix, top: int) -> list[list[int]]:
    """Up to ``top`` pairings with a positive Niederlinski index, by least product (2.23)."""
    cost = np.log(np.maximum(interaction, _LEAST_INTERACTION))
    candidates = islice(_assignments(cost), _MOST_ASSIGNMENTS)
    return list(islice((p for p in candidates if niederlinski(G[:, p]) > 0), top))


def _assignments(cost: Matrix) -> Iterator[list[int]]:
    """Every assignment of finite cost, cheapest first (Murty's partition)."""
    heap: list[tuple[float, int, list[int], int, tuple[int, ...]]] = []
    ties = count()

    def push(kept: list[int], barred: tuple[int, ...]) -> None:
        """Queue the best assignment that starts with ``kept`` and goes on outside ``barred``."""
        row = len(kept)
        allowed = cost.copy()
        allowed[row, list(barred)] = np.inf
        free = np.delete(np.arange(len(cost)), kept)
        try:
            chosen = kept + free[linear_sum_assignment(allowed[row:, free])[1]].tolist()
        except ValueError:  # none is finite
            return
        heapq.heappush(heap, (np.trace(cost[:, chosen]), next(ties), chosen, row, barred))

    push([], ())
    while heap:
        _, _, chosen, first, barred = heapq.heappop(heap)
        yield chosen
        for row in range(first, len(cost) - 1):
            push(chosen[:row], (*barred, chosen[row]) if row == first else (chosen[row],))
