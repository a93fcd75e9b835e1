"""Exact proof that no root lies on the stability boundary, for a whole box of delays or phases.

The characteristic function is a polynomial p(s, z₁, …, z_m) with integer coefficients. Over a
cell of frequencies and lags, a multiple of p stays in the convex hull of its Bernstein
coefficients. If those lie in an open half-plane through the origin, p has no zero in the cell.
A nominally stable loop whose roots never reach the boundary is stable throughout the box.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lmisyn.verify.documents.fields import FormatError, Matrix
from lmisyn.verify.exact.matrix import Exact
from lmisyn.verify.numeric.delays.boundary import Kind, Stuck
from lmisyn.verify.numeric.delays.loop import StateSpaceLoop

from .cells import Cell, halves, leaves
from .hull import WIDENING, Hull, Hulls
from .lyapunov import lyapunov_matrix, proves_stable
from .polynomial import characteristic_polynomial

MAX_WORK = 3e7  # microseconds, roughly, in the check of one proof
_PAST_A_TURN = 6.2832
_LONGEST_LAG = 1e5  # radians; the widening of an arc covers the rounding of shorter lags


class Exclusion:
    """Proofs by zero exclusion for one loop."""

    def __init__(self, loop: StateSpaceLoop, centred: bool = True) -> None:
        self.loop = loop
        self._hulls = Hulls(characteristic_polynomial(loop), loop.dt is not None, centred)
        self._most_cells = MAX_WORK / self._hulls.cost

    def holds(self, kind: Kind, box: Matrix, nodes: list[Any]) -> bool:
        """Whether ``nodes`` proves that no root is on the boundary anywhere in ``box``."""
        if len(nodes) > self._most_cells:
            raise FormatError("a proof has more cells than the limit for a loop of this size")
        cells = (self._clipped(kind, box, cell) for cell, _ in leaves(_root(kind, box), nodes))
        return (kind == "phase" or self._tolerates_small_delays()) and all(
            cell is None or self._hull(cell).excludes_zero for cell in cells
        )

    def search(self, kind: Kind, box: Matrix, stop: Callable[[], bool]) -> list[Any] | Stuck:
        """Cut cells until each passes, and return the tree that ``holds`` accepts."""
        if kind == "delay" and not self._tolerates_small_delays():
            return Stuck()
        nodes: list[Any] = []
        pending = [(_root(kind, box), 0)]
        while pending:
            if len(nodes) + len(pending) > self._most_cells or stop():
                return Stuck()
            whole, depth = pending.pop()
            cell = self._clipped(kind, box, whole)
            if cell is None or (hull := self._hull(cell)).excludes_zero:
                nodes.append(None)
                continue
            axis = self._axis_to_cut(kind, box, cell, hull)
            value = sum(cell[axis]) / 2 if axis else self._cut(*cell[0])
            if depth > 35 * len(cell) or not cell[axis][0] < value < cell[axis][1]:
                return Stuck(self._frequency(cell[0][0]), np.mean(cell[1:], axis=1))
            nodes.append([axis, value])
            pending += [(half, depth + 1) for half in reversed(halves(whole, axis, value))]
        return nodes

    def _hull(self, cell: Cell) -> Hull:
        """A dead time's lag is not free: its arc is what the cell's frequencies make it."""
        low, high = cell[0]
        arcs = (
            (low * delay, high * delay) if high * delay < _LONGEST_LAG else (0.0, _PAST_A_TURN)
            for delay in self.loop.dead_times
        )
        return self._hulls.over((*cell, *arcs))

    def _frequency(self, position: float) -> float:
        """Axis 0 is ω, or tan(ω dt/2) for a sampled loop."""
        dt = self.loop.dt
        return position if dt is None else 2 * math.atan(position) / dt

    def _clipped(self, kind: Kind, box: Matrix, cell: Cell) -> Cell | None:
        """The part of ``cell`` that delays in ``box`` can reach. At infinity that is all of it."""
        if kind == "phase" or cell[0][1] == math.inf:
            return cell
        top = self._frequency(cell[0][1])
        arcs = [
            (low, high if delay == math.inf else min(high, top * float(delay) + WIDENING))
            for (low, high), delay in zip(cell[1:], box[:, 1], strict=True)
        ]
        return None if any(high < low for low, high in arcs) else (cell[0], *arcs)

    def _axis_to_cut(self, kind: Kind, box: Matrix, cell: Cell, hull: Hull) -> int:
        """The axis along which p turns most, with less weight on short arcs, which are straight."""
        turns, tied = np.split(hull.turns(), [len(cell)])
        lows, highs = np.array(cell[1:]).T
        turns[1:] *= np.sqrt(np.clip(highs - lows, 0.3, 3))
        if cell[0][1] == math.inf and not hull.at_top().excludes_zero:
            return int(np.argmax(turns))  # it fails at infinity itself, where all lags are reached
        turns[0] += tied.sum()
        if kind == "phase":
            return int(np.argmax(turns))
        # What the delays reach only at the cell's higher frequencies goes by cutting those.
        bottom = self._frequency(cell[0][0])
        for k, delay in enumerate(box[:, 1].tolist()):
            if delay < math.inf and highs[k] > lows[k]:
                beyond = np.clip((highs[k] - bottom * delay) / (highs[k] - lows[k]), 0, 1)
                turns[0] += beyond * turns[k + 1]
                turns[k + 1] *= 1 - beyond
        return int(np.argmax(turns))

    def _cut(self, low: float, high: float) -> float:
        """Where to cut the frequency axis: at short numbers, which keep the integers short."""
        if high == math.inf and low == 0:
            typical = np.median(np.abs(self.loop.rates)) if self.loop.dt is None else 1
            return 2.0 ** round(math.log2(typical))
        if high == math.inf or low == 0:
            return 4 * low or high / 4
        return (low + high) / 2 if high < 3 * low else 2 * low

    def _tolerates_small_delays(self) -> bool:
        """Whether the open loop's spectral radius at the top frequency is proved below 1.

        The cells at infinity extend this to all lags, so roots cannot arrive from infinity.
        """
        loop, T = self.loop, self.loop.D
        try:
            if loop.dt is not None:
                T = T - loop.C @ (loop.A + Exact.eye(loop.states)).inverse() @ loop.B
            M = (Exact.eye(T.shape[0]) + T).inverse() @ T
        except ZeroDivisionError:
            return False
        rounded = M.to_float()
        if np.abs(np.linalg.eigvals(rounded)).max() > 1 - 1e-9:
            return False
        return proves_stable(lyapunov_matrix(rounded, sampled=True), M, sampled=True)


def _root(kind: Kind, box: Matrix) -> Cell:
    """Negative frequencies mirror these: phase boxes are symmetric, and delay lags are ωL."""
    arcs = box.tolist() if kind == "phase" else [(0.0, _PAST_A_TURN)] * len(box)
    return ((0.0, math.inf), *((low, high) for low, high in arcs))
