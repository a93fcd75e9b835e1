"""Plots of the stabilising region with a box of gains."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from lmisyn.iterative.regions.gains.boundary import GainBoundary
from lmisyn.iterative.regions.gains.crossing import point_inside
from lmisyn.problems.arrays import Matrix
from lmisyn.synthesis.results.result import Panel, plot_label
from lmisyn.verify.exact.gains.loop import GainLoop, varying_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID = 300
# A range is cut off at this many times the distance to its nearer end.
_VIEW = 12


class Slices:
    """Slices of the gain space through one point, two gains at a time."""

    def __init__(
        self, loop: GainLoop, box: Matrix, through: Matrix | None, unstable: Matrix, proved: bool
    ) -> None:
        self.loop, self.box, self.unstable = loop, box, unstable
        self.through = point_inside(box, np.ones(len(box))) if through is None else through
        self.names = [plot_label(name) for name in loop.names]
        self.label = "certified" if proved else "asked"

    def panels(self) -> list[Panel]:
        varying = varying_in(self.box)
        if len(varying) < 2:
            return [Panel("Stabilising values", partial(self._line, i)) for i in varying]
        pairs = [varying[min(i, len(varying) - 2) :][:2] for i in range(0, len(varying), 2)]
        title = "Stabilising region" + ", other gains fixed" * (len(self.box) > 2)
        return [Panel(title, partial(self._plane, pair)) for pair in pairs]

    def _values(self, index: int) -> Matrix:
        centre, ends = self.through[index], self.box[index]
        distances = np.abs(ends - centre)
        finite = distances[np.isfinite(distances) & (distances > 0)]
        near = max(abs(centre), finite.min() if len(finite) else 0) or 1.0
        low, high = np.clip(ends, centre - _VIEW * near, centre + _VIEW * near)
        return np.linspace(low - (high - low) / 3, high + (high - low) / 3, _GRID)

    def _stable(self, indices: list[int], grids: list[Matrix]) -> Matrix:
        polynomial = self.loop.polynomial(self.through, indices)
        boundary = GainBoundary(polynomial, np.array([np.abs(grid).max() for grid in grids]))
        points = np.column_stack([mesh.ravel() for mesh in np.meshgrid(*grids)])
        return boundary.stable(points)

    def _line(self, index: int, axes: "Axes") -> None:
        values = self._values(index)
        stable = self._stable([index], [values])
        axes.fill_between(values, 0, 1, where=stable, color="C2", alpha=0.25, label="stable")
        ends = np.clip(self.box[index], values[0], values[-1])
        axes.plot(ends, [0.5, 0.5], "C0", linewidth=3, label=self.label)
        _mark(axes, self.unstable[:, index], np.full(len(self.unstable), 0.5))
        axes.set(xlabel=self.names[index], xlim=values[[0, -1]], ylim=(0, 1), yticks=[])

    def _plane(self, pair: list[int], axes: "Axes") -> None:
        x, y = map(self._values, pair)
        stable = self._stable(pair, [x, y]).reshape(_GRID, _GRID)
        axes.contourf(x, y, stable * 1.0, levels=[0.5, 1.5], colors="C2", alpha=0.25)
        axes.fill([], [], color="C2", alpha=0.25, label="stable")
        # Ends that are out of view stay out of view, so that the box looks open there.
        (left, right), (bottom, top) = (
            np.clip(self.box[i], 2 * v[0] - v[1] - np.ptp(v), v[-1] + np.ptp(v))
            for i, v in zip(pair, (x, y), strict=True)
        )
        outline = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
        axes.plot(*outline, "C0", label=self.label)
        # Only points in this slice are unstable where they are drawn.
        in_slice = np.delete(self.unstable == self.through, pair, axis=1).all(axis=1)
        _mark(axes, *self.unstable[in_slice][:, pair].T)
        axes.set(xlabel=self.names[pair[0]], ylabel=self.names[pair[1]])
        axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]])


def _mark(axes: "Axes", x: Matrix, y: Matrix) -> None:
    if len(x):
        axes.plot(x, y, "C3x", label="unstable")
