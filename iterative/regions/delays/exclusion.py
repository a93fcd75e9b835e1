"""Cut frequencies and lags into cells until the characteristic function has no zero in any."""

import math
from collections.abc import Sequence

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.regions.splitting import Cut, Leaf, Stuck, Tree, split
from lmisyn.problems.arrays import Matrix
from lmisyn.verify.exact.cover import Cell
from lmisyn.verify.exact.delays.exclusion import Exclusion, lags
from lmisyn.verify.exact.delays.hull import Hull
from lmisyn.verify.exact.delays.rays import Kind

_DEEPEST = 35  # cuts for each axis, after which an arc is as short as its widening
_STRAIGHT, _CURVED = 0.3, 3.0  # radians: the shortest and longest arcs that differ in weight


def exclude(
    readings: Sequence[Exclusion], kind: Kind, box: Matrix, rate: float, budget: Budget
) -> Tree | Stuck[Cell]:
    """The tree that all ``readings`` accept. The first cut in frequency is near ``rate``."""
    first, cover = readings[0], lags(kind, box)
    if kind == "delay" and not all(each.tolerates_small_delays() for each in readings):
        return Stuck(cover.pending[0], exhausted=True)

    def examine(whole: Cell, depth: int) -> Leaf | Cut | None:
        if (cell := first.clipped(kind, box, whole)) is None:
            return Leaf()
        hulls = (each.hull(cell) for each in readings)
        if (hull := next((h for h in hulls if not h.excludes_zero), None)) is None:
            return Leaf()
        axis = _axis_to_cut(first, box if kind == "delay" else None, cell, hull)
        value = sum(cell[axis]) / 2 if axis else _frequency_cut(*cell[0], rate)
        possible = depth <= _DEEPEST * len(cell) and cell[axis][0] < value < cell[axis][1]
        return Cut(axis, value) if possible else None

    found = split(cover, examine, budget, min(each.most_cells for each in readings))
    if isinstance(found, Stuck):
        return Stuck(first.clipped(kind, box, found.piece) or found.piece, found.exhausted)
    return found


def _axis_to_cut(exclusion: Exclusion, delays: Matrix | None, cell: Cell, hull: Hull) -> int:
    """The axis along which p turns most, with less weight on short arcs, which are straight."""
    turns, tied = np.split(hull.turns(), [len(cell)])
    lows, highs = np.array(cell[1:]).T
    turns[1:] *= np.sqrt(np.clip(highs - lows, _STRAIGHT, _CURVED))
    if cell[0][1] == math.inf and not hull.at_top().excludes_zero:
        return int(np.argmax(turns))  # it fails at infinity itself, where all lags are reached
    turns[0] += tied.sum()
    # What the delays reach only at the cell's higher frequencies goes by cutting those.
    bottom = exclusion.frequency(cell[0][0])
    for k, delay in enumerate([] if delays is None else delays[:, 1].tolist()):
        if delay < math.inf and highs[k] > lows[k]:
            beyond = np.clip((highs[k] - bottom * delay) / (highs[k] - lows[k]), 0, 1)
            turns[0] += beyond * turns[k + 1]
            turns[k + 1] *= 1 - beyond
    return int(np.argmax(turns))


def _frequency_cut(low: float, high: float, rate: float) -> float:
    """At short numbers, which keep the integers short."""
    if high == math.inf and low == 0:
        return 2.0 ** round(math.log2(rate))
    if high == math.inf or low == 0:
        return 4 * low or high / 4
    return (low + high) / 2 if high < 3 * low else 2 * low
