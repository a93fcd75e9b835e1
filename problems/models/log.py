"""A plant test on an even time grid."""

from dataclasses import dataclass, replace

import numpy as np

from lmisyn.problems.arrays import Matrix


@dataclass(frozen=True, eq=False)
class Log:
    """Inputs ``u`` and outputs ``y``, one row every ``dt`` from the time ``start``.

    Each row of ``u`` holds until the next; ``before`` is the level that held before the first.
    Unless ``before_known``, it is only taken to be that of the first row.
    """

    u: Matrix
    y: Matrix
    before: Matrix
    dt: float
    start: float
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    notes: tuple[str, ...] = ()
    before_known: bool = False

    def __len__(self) -> int:
        return len(self.u)

    def part(self, first: int, rows: int) -> "Log":
        """``rows`` rows from row ``first`` on."""
        return replace(
            self,
            u=self.u[first : first + rows],
            y=self.y[first : first + rows],
            before=self.u[first - 1] if first else self.before,
            start=self.start + first * self.dt,
        )

    def averaged(self, rows: int) -> "Log":
        """The log with every ``rows`` rows averaged into one, shifting no signal in time."""
        if rows == 1:
            return self
        cells = np.arange(len(self) + 1.0)
        edges = cells[::rows]
        centred = np.maximum(edges - (rows - 1) / 2, 0)
        u, y = held_means(cells, self.u, edges), held_means(cells, self.y, centred)
        return replace(self, u=u, y=y, dt=self.dt * rows)


def held_means(times: Matrix, values: Matrix, edges: Matrix) -> Matrix:
    """The mean between successive ``edges`` of rows that hold between successive ``times``."""
    first = np.searchsorted(times, edges[:-1], side="right") - 1
    last = np.searchsorted(times, edges[1:]).clip(max=len(values)) - 1
    means = values[first]
    for mean, column in zip(means.T, values.T, strict=True):
        area = np.r_[0, np.cumsum((column - column[0]) * np.diff(times))]
        changes = np.cumsum(np.diff(column, prepend=column[0]) != 0)
        moved = changes[first] != changes[last]  # a level that holds is kept free of rounding
        mean[moved] = column[0] + (np.diff(np.interp(edges, times, area)) / np.diff(edges))[moved]
    return means
