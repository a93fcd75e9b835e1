"""A semidefinite program as plain arrays, and what a solver says about it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from lmisyn.problems.arrays import Matrix

# np.triu_indices or np.tril_indices: the order in which a solver lists a triangle.
Triangle = Callable[[int], tuple[Matrix, Matrix]]


@dataclass(frozen=True)
class Sdp:
    """Minimise ``cost @ x`` subject to three kinds of constraint, each with its constant first.

    - ``F[0] + Σ x[i] F[i + 1] ⪰ 0`` for each ``F`` in ``blocks``, of shape (1 + variables, m, m);
    - ``inequalities @ [1, *x] >= 0``;
    - ``equalities @ [1, *x] == 0``.

    ``local`` says that x = 0 is a good guess and that the blocks are of size one there. A solver
    may then start from it.
    """

    cost: Matrix
    blocks: list[Matrix]
    inequalities: Matrix | None = None
    equalities: Matrix | None = None
    local: bool = False

    @property
    def linear(self) -> tuple[Matrix, Matrix]:
        """The equalities and the inequalities, with no rows where there are none."""
        none = np.zeros((0, 1 + len(self.cost)))
        equal, linear = (none if M is None else M for M in (self.equalities, self.inequalities))
        return equal, linear

    def packed(self, triangle: Triangle) -> list[Matrix]:
        """Each block with one row for each entry of its ``triangle``."""
        listed = ((F, *triangle_entries(F.shape[1], triangle)) for F in self.blocks)
        return [(F[:, rows, columns] * weights).T for F, rows, columns, weights in listed]

    def stacked(self) -> Matrix:
        """The inequalities, and below them each block with one row for each of its entries."""
        return np.vstack([self.linear[1], *(F.reshape(len(F), -1).T for F in self.blocks)])

    def unpacked(self, vector: Matrix, triangle: Triangle) -> list[Matrix]:
        """The symmetric matrices, one for each block, whose packed entries end ``vector``."""
        matrices = [np.empty(F.shape[1:]) for F in self.blocks]
        for Z in reversed(matrices):
            rows, columns, weights = triangle_entries(len(Z), triangle)
            vector, entries = vector[: -len(rows)], vector[-len(rows) :]
            Z[columns, rows] = Z[rows, columns] = entries / weights
        return matrices

    def violation(self, x: Matrix) -> float:
        """How far ``x`` is outside the constraints; negative when it is strictly inside."""
        point, (equal, linear) = np.concatenate([[1.0], x]), self.linear
        worst = [-np.linalg.eigvalsh(np.tensordot(point, F, 1))[0] for F in self.blocks]
        return float(max(*worst, *(-linear @ point), *np.abs(equal @ point), -np.inf))


def triangle_entries(side: int, triangle: Triangle) -> tuple[Matrix, Matrix, Matrix]:
    """Rows and columns, and weights under which inner products are kept."""
    rows, columns = triangle(side)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2))


class Claim(StrEnum):
    """What a solver says. None of it is taken on trust."""

    OPTIMAL = "optimal"
    STALLED = "stalled"  # stopped short of its tolerance; the point may still be useful
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    OUT_OF_TIME = "out_of_time"
    FAILED = "failed"


@dataclass(frozen=True)
class Solution:
    """A solver's claim, its point, a dual matrix for each block and a weight for each row."""

    claim: Claim
    x: Matrix | None = None
    duals: list[Matrix] = field(default_factory=list)
    message: str = ""
    weights: Matrix | None = None

    @classmethod
    def of(
        cls,
        claim: Claim,
        x: Matrix,
        duals: list[Matrix],
        message: str,
        weights: Matrix | None = None,
    ) -> "Solution":
        """A solver's answer, without the vectors that mean nothing under its claim."""
        has_point = claim in (Claim.OPTIMAL, Claim.STALLED)
        has_duals = has_point or claim is Claim.INFEASIBLE
        return cls(claim, x if has_point else None, duals if has_duals else [], message, weights)
