"""What a step tries to lower."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .system import Point, System, at

TRACE_SHARE = 0.5  # of the thrift


@dataclass(frozen=True)
class Goal:
    """Lower the ``level``, lower the relaxation ``alpha``, or ``centre`` between the boundaries.

    ``thrift`` weighs the logarithms of the gain's size and of trace(P). Without it the steps race
    towards infinite gain in whichever direction they first took, and P grows until they stall.
    """

    kind: Literal["level", "alpha", "centre"]
    thrift: float = 0.0
    tolerance: float = 1e-5

    def score(self, system: System, point: Point) -> float:
        """What the goal lowers."""
        value = math.log(max(point.x[0], 1e-300)) if self.kind == "level" else point.alpha
        size = np.linalg.norm(system.gains.gain(point.theta), 2)
        scaled = (
            P for P, free in zip(system.lyapunov, system.homogeneous, strict=True) if not free
        )
        traces = sum(math.log(1 + abs(np.trace(at(P, point.x)))) for P in scaled)
        return value + self.thrift * (math.log(1 + size**2) / 2 + TRACE_SHARE * traces)


LEVEL, ALPHA, CENTRE = Goal("level", 0.1), Goal("alpha"), Goal("centre", 0.01)
