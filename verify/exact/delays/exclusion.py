"""Exact proof that no root lies on the stability boundary, for a whole box of delays or phases.

The characteristic function is a polynomial p(s, z₁, …, z_m) with integer coefficients. Over a
cell of frequencies and lags, a multiple of p stays in the convex hull of its Bernstein
coefficients. If those lie in an open half-plane through the origin, p has no zero in the cell.
A nominally stable loop whose roots never reach the boundary is stable throughout the box.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from lmisyn.verify.documents.fields import FormatError, Matrix
from lmisyn.verify.exact.cover import Cell, Cells
from lmisyn.verify.exact.matrix import Exact
from lmisyn.verify.exact.regions import roots_inside

from .hull import WIDENING, Hull, Hulls
from .loop import ExactLoop
from .polynomial import characteristic_polynomial
from .rays import Kind

MAX_WORK = 3e7  # microseconds, roughly, in the check of one proof
_PAST_A_TURN = 6.2832
_LONGEST_LAG = 1e5  # radians; the widening of an arc covers the rounding of shorter lags


class Exclusion:
    """Proofs by zero exclusion for one loop."""

    def __init__(self, loop: ExactLoop, centred: bool = True) -> None:
        self.loop = loop
        p = characteristic_polynomial(loop.freed())
        self._hulls = _hulls(p.shape, tuple(p.flat), loop.dt is not None, centred)
        self.most_cells = MAX_WORK / self._hulls.cost

    def holds(self, kind: Kind, box: Matrix, tree: Sequence[object]) -> bool:
        """Whether ``tree`` proves that no root is on the boundary anywhere in ``box``."""
        if len(tree) > self.most_cells:
            raise FormatError("a proof has more cells than the limit for a loop of this size")
        cells = (self.clipped(kind, box, cell) for cell, _ in lags(kind, box).leaves(tree))
        return (kind == "phase" or self.tolerates_small_delays()) and all(
            cell is None or self.hull(cell).excludes_zero for cell in cells
        )

    def hull(self, cell: Cell) -> Hull:
        """A dead time's lag is not free: its arc is what the cell's frequencies make it."""
        low, high = cell[0]
        arcs = (
            (low * delay, high * delay) if high * delay < _LONGEST_LAG else (0.0, _PAST_A_TURN)
            for delay in self.loop.dead_times
        )
        return self._hulls.over((*cell, *arcs))

    def frequency(self, position: float) -> float:
        """Axis 0 is ω, or tan(ω dt/2) for a sampled loop."""
        dt = self.loop.dt
        return position if dt is None else 2 * math.atan(position) / dt

    def clipped(self, kind: Kind, box: Matrix, cell: Cell) -> Cell | None:
        """The part of ``cell`` that delays in ``box`` can reach. At infinity that is all of it."""
        if kind == "phase" or cell[0][1] == math.inf:
            return cell
        top = self.frequency(cell[0][1])
        arcs = [
            (low, high if delay == math.inf else min(high, top * float(delay) + WIDENING))
            for (low, high), delay in zip(cell[1:], box[:, 1], strict=True)
        ]
        return None if any(high < low for low, high in arcs) else (cell[0], *arcs)

    def tolerates_small_delays(self) -> bool:
        """Whether the open loop's spectral radius at the top frequency is proved below 1.

        The cells at infinity extend this to all lags, so roots cannot arrive from infinity.
        """
        A, B, C, T = self.loop.freed().matrices
        try:
            if self.loop.dt is not None:
                T = T - C @ (A + Exact.eye(self.loop.states)).inverse() @ B
            L = (Exact.eye(T.shape[0]) + T).inverse() @ T
        except ZeroDivisionError:
            return False
        return L.is_zero() or bool(roots_inside(L.flint.charpoly(), "radius", 1))


@lru_cache(16)
def _hulls(shape: tuple[int, ...], entries: tuple[int, ...], sampled: bool, centred: bool) -> Hulls:
    """Several margins share a polynomial, and the check of a result repeats its search's cells."""
    return Hulls(np.array(entries, object).reshape(shape), sampled, centred)


def lags(kind: Kind, box: Matrix) -> Cells:
    """Frequencies from zero up, and lags. Phase boxes are symmetric, and a delay's lag is ωL."""
    arcs = box.tolist() if kind == "phase" else [(0.0, _PAST_A_TURN)] * len(box)
    return Cells([(0.0, math.inf), *arcs])
