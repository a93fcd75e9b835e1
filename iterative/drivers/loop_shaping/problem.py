"""A PID problem on a grid of frequencies, and its limits between the grid's points."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.pid_response import Response, pid_response

UNBOUNDED = "the limits leave the loop's speed unbounded"

Point = tuple[str, float]  # a limit's name and a frequency


@dataclass(frozen=True)
class PidProblem:
    """The ``free`` gains and the ``limits`` on S, T and CS. ``weight`` stands for G(0)."""

    plant: Response
    grid: Matrix
    weight: Matrix
    tau: float | None
    free: Matrix
    limits: Mapping[str, float]

    def integral_action(self, gains: Matrix) -> float:
        return float(np.linalg.svd(self.weight @ gains[1], compute_uv=False)[-1])

    def outruns_grid(self, gains: Matrix) -> bool:
        return bool(self.integral_action(gains) > self.grid[-1] / 30)


@dataclass
class Search:
    """The best gains within the limits or, unless ``feasible``, the nearest to them."""

    gains: Matrix
    feasible: bool = False
    stop: str = "step limit"
    history: list[float] = field(default_factory=list)
    earlier: list[Matrix] = field(default_factory=list)  # gains within the limits, slowest first


def bounded(name: str, G: Matrix, K: Matrix, constant: Matrix) -> Matrix:
    """The Y of a limit; ``constant`` is the identity, or zero for the linear part alone."""
    return constant if name == "S" else G @ K if name == "T" else K


class Evaluator:
    """The true limits, on the grid and between its points."""

    def __init__(self, problem: PidProblem) -> None:
        self.problem = problem
        self.G = problem.plant(1j * problem.grid)
        self.identity = np.eye(self.G.shape[1])

    def _ratio(self, name: str, gains: Matrix, w: Matrix, G: Matrix) -> Matrix:
        K = pid_response(gains, 1j * w, self.problem.tau)
        value = bounded(name, G, K, self.identity) @ np.linalg.inv(self.identity + G @ K)
        squares = np.linalg.eigvalsh(value.conj().transpose(0, 2, 1) @ value)[:, -1]
        return np.sqrt(squares) / self.problem.limits[name]

    def peaks(self, gains: Matrix) -> tuple[float, list[Point]]:
        """The largest ratio of a peak to its limit, and where the highest peaks are."""
        grid, excess, points = self.problem.grid, 0.0, []
        for name in self.problem.limits:
            ratio = self._ratio(name, gains, grid, self.G)
            padded = np.pad(ratio, 1)
            tops = np.flatnonzero((ratio > padded[:-2]) & (ratio >= padded[2:]))
            tops = tops[np.argsort(-ratio[tops])[:6]]
            low, high = grid[np.maximum(tops - 1, 0)], grid[np.minimum(tops + 1, len(grid) - 1)]
            for _ in range(3):
                w = np.linspace(low, high, 9, axis=1)
                zoom = self._ratio(name, gains, w.ravel(), self.problem.plant(1j * w.ravel()))
                heights, best = zoom.reshape(w.shape).max(1), zoom.reshape(w.shape).argmax(1)
                rows, centre = np.arange(len(w)), np.clip(best, 1, 7)
                places, low, high = w[rows, best], w[rows, centre - 1], w[rows, centre + 1]
            excess = max(excess, heights.max())
            points += [(name, w) for w in places[heights >= 0.9 * min(1, heights.max())]]
        return excess, points

    def allows(self, old: Matrix, new: Matrix) -> bool:
        """Whether ``new`` is within the limits, and as stable as ``old``."""
        return self.peaks(new)[0] <= 1 and self.stays_stable(old, new)

    def stays_stable(self, old: Matrix, new: Matrix) -> bool:
        """Whether I + G K stays invertible on the way, so that no pole crosses the axis."""
        s, tau = 1j * self.problem.grid, self.problem.tau
        Z0, Z = (self.identity + self.G @ pid_response(gains, s, tau) for gains in (old, new))
        return stays_stable(np.linalg.solve(Z0, Z - Z0))


def stays_stable(change: Matrix) -> bool:
    """Whether I + t ``change`` keeps well clear of singular for t from 0 to 1."""
    large = change[np.linalg.norm(change, axis=(1, 2)) > 0.9]
    return bool(np.linalg.eigvals(large).real.min(initial=0) > -0.9)
