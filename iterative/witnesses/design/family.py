"""Witnesses that need a semidefinite program: one for each of several loops, valid for mixtures."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Sdp, Solver
from lmisyn.problems.arrays import Matrix

_BOX = 1e5  # on every variable; the caller scales them to be near one
_AMPLE_MARGIN = 1e-2


class Family:
    """Inequalities ``F[0] + level F[1] + Σ x[k] F[k + 2] ≺ 0``, for each ``F`` in ``loops[i]``.

    Each loop has its own x, unless ``common``. A mixture of the x then serves the same mixture of
    the loops, because F(xᵢ, loopⱼ) + F(xⱼ, loopᵢ) ≺ 0 is required as well.
    """

    def __init__(self, loops: Sequence[Sequence[Matrix]], common: bool) -> None:
        self.count, self.size = len(loops), len(loops[0][0]) - 2
        self.copies = 1 if common else self.count
        self.blocks = [self._placed(F, i) for i, loop in enumerate(loops) for F in loop]
        for i, j in combinations(range(self.copies), 2):
            pairs = zip(loops[i], loops[j], strict=True)
            # An inequality that is the same for both loops follows from the two above.
            differing = ((F, G) for F, G in pairs if not np.array_equal(F, G))
            self.blocks += [(self._placed(F, j) + self._placed(G, i)) / 2 for F, G in differing]

    def _placed(self, F: Matrix, loop: int) -> Matrix:
        """−F, in terms of the variables of all the loops."""
        placed = np.zeros((2 + self.copies * self.size, *F.shape[1:]))
        start = 2 + loop % self.copies * self.size
        placed[:2], placed[start : start + self.size] = -F[:2], -F[2:]
        return placed

    def least_level(self, solver: Solver, budget: Budget) -> float | None:
        """The least level at which the inequalities hold, as far as the solver gets."""
        x = self._minimise_first(self.blocks, solver, budget)
        return None if x is None else float(x[0])

    def most_strict(self, level: float, solver: Solver, budget: Budget) -> list[Matrix] | None:
        """An x for each loop that leaves the largest margin at ``level``."""
        blocks = [
            np.concatenate([[F[0] + level * F[1], np.eye(F.shape[1])], F[2:]]) for F in self.blocks
        ]
        x = self._minimise_first(blocks, solver, budget, floor=-_AMPLE_MARGIN)
        if x is None:
            return None
        return [x[1:].reshape(self.copies, -1)[i % self.copies] for i in range(self.count)]

    @staticmethod
    def _minimise_first(
        blocks: list[Matrix], solver: Solver, budget: Budget, floor: float = 0.0
    ) -> Matrix | None:
        unit = np.eye(len(blocks[0]) - 1)
        box = np.hstack([np.ones((2 * len(unit), 1)), np.vstack([unit, -unit]) / _BOX])
        box[0, :2] = -floor, 1
        return solver.solve(Sdp(unit[0], blocks, box), budget).x
