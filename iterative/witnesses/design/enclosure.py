"""One witness for a whole hull, from a single loop with an uncertain block that encloses it.

This is more conservative than the semidefinite program, but costs only a Riccati equation.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.closed_loop import ClosedLoop
from lmisyn.verify.exact.matrix import Exact

from .floats import FloatLoop, state_scales
from .single import Entry, RiccatiProver

_NEGLIGIBLE = 1e-12  # a relative singular value; the exact check finds out if it was not


class Enclosure(RiccatiProver):
    """Proposes one witness that serves every one of ``loops``, for a region or an H∞ level."""

    def __init__(self, loops: Sequence[ClosedLoop]) -> None:
        super().__init__(_enclosing(loops))

    def entries(self, level: float, precise: Budget | None = None) -> Iterator[list[Entry]]:
        for [entry] in super().entries(level, precise):
            *own, _ = entry.pop("multipliers")
            yield [entry | ({"multipliers": own} if own else {})]


def _enclosing(loops: Sequence[ClosedLoop]) -> ClosedLoop:
    """The mean loop with one more block, so that each [A B; C D] is the mean plus U Δ V."""
    first, n = loops[0], loops[0].states
    systems = [FloatLoop.rounding(loop) for loop in loops]
    stack = np.array([np.block([[A, B], [C, D]]) for A, B, C, D, _ in systems])
    rows, columns = (np.append(state_scales(*systems[0][:3]), np.ones(k)) for k in first.D.shape)
    mean = stack.mean(axis=0)
    offsets = (stack - mean) / rows[:, None] * columns
    U, V = _root(np.hstack(list(offsets))), _root(np.vstack(list(offsets)).T).T
    size = np.linalg.norm(np.linalg.pinv(U) @ offsets @ np.linalg.pinv(V), 2, axis=(1, 2)).max()
    U, V = rows[:, None] * U * size, V / columns
    B, C = np.hstack([U[:n], mean[:n, n:]]), np.vstack([V[:, :n], mean[n:, :n]])
    D = np.block([[np.zeros((len(V), U.shape[1])), V[:, n:]], [U[n:], mean[n:, n:]]])
    p_blocks = (first.blocks,) * U.shape[1] + first.p_blocks
    q_blocks = (first.blocks,) * len(V) + first.q_blocks
    return ClosedLoop(
        Exact(mean[:n, :n]), Exact(B), Exact(C), Exact(D), first.dt, p_blocks, q_blocks
    )


def _root(M: Matrix) -> Matrix:
    """A factor of (M Mᵀ)^½ with no more columns than its rank needs, and at least one."""
    vectors, values, _ = np.linalg.svd(M, full_matrices=False)
    rank = max(1, (values > _NEGLIGIBLE * values[0]).sum())
    return vectors[:, :rank] * np.sqrt(values[:rank])
