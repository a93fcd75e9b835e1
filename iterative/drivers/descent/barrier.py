"""A logarithmic barrier against high gain and against poles near the stability boundary."""

import math

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.gains import GainSpace
from lmisyn.problems.controllers.model import ModelLoop

_COMFORTABLE = 0.02  # a pole that decays this fast, in balanced units, needs no barrier


class Barrier:
    """The barrier at θ. With D22 the gain that the loop sees counts too, to keep it well posed."""

    def __init__(self, theta: Matrix, loops: list[ModelLoop]) -> None:
        self.theta, self.loops = theta, loops
        self.closeness = [np.maximum(_COMFORTABLE / -loop.growth - 1, 0) for loop in loops]
        self.crowding = 1 + sum(c @ c for c in self.closeness)
        self.fed_through = [loop for loop in loops if loop.model.has_feedthrough]
        seen = sum(np.vdot(loop.effective, loop.effective) for loop in self.fed_through)
        self.magnitude = 1 + theta @ theta + seen
        self.value = math.log(self.magnitude * self.crowding) / 2

    def gradient(self, gains: GainSpace) -> Matrix:
        in_gain = np.zeros(gains.fixed.shape)
        for loop, close in zip(self.loops, self.closeness, strict=True):
            if close.any():
                slopes = close * _COMFORTABLE / loop.growth**2 * loop.growth_slopes()
                in_gain += loop.pull_back(loop.pole_gradient(slopes / self.crowding))
        for loop in self.fed_through:
            left, right = loop.model.sensitivity(loop.effective)
            in_gain += left.T @ loop.effective @ right.T / self.magnitude
        return self.theta / self.magnitude + gains.pull_back(in_gain)
