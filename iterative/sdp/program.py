"""A semidefinite program as plain arrays, and what a solver says about it."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from lmisyn.problems.arrays import Matrix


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

    def violation(self, x: Matrix) -> float:
        """How far ``x`` is outside the constraints; negative when it is strictly inside."""
        point = np.concatenate([[1.0], x])
        worst = [-np.linalg.eigvalsh(np.tensordot(point, F, 1))[0] for F in self.blocks]
        if self.inequalities is not None:
            worst.extend(-self.inequalities @ point)
        if self.equalities is not None:
            worst.extend(np.abs(self.equalities @ point))
        return float(max(worst))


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
    """A solver's claim, its point if it has one, and a dual matrix for each block."""

    claim: Claim
    x: Matrix | None = None
    duals: list[Matrix] = field(default_factory=list)
    message: str = ""

    @classmethod
    def of(cls, claim: Claim, x: Matrix, duals: list[Matrix], message: str) -> "Solution":
        """A solver's answer, without the vectors that mean nothing under its claim."""
        has_point = claim in (Claim.OPTIMAL, Claim.STALLED)
        has_duals = has_point or claim is Claim.INFEASIBLE
        return cls(claim, x if has_point else None, duals if has_duals else [], message)
