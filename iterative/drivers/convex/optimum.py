"""The best controller for one norm: bisection on the level, and regularisation where needed."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg

from lmisyn.iterative.budget import Budget
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.templates.h2 import h2_norm
from lmisyn.problems.templates.hinf_norm import HinfNorm
from lmisyn.problems.templates.measuring import TrialLoop

from .plant import Partitioned
from .riccati import NO_SOLUTION, has_regular_control, output_feedback, state_feedback

_PRECISION, _BISECTIONS = 5e-4, 60
# At the optimum a pole of the controller is infinite. These margins above it are tried in turn,
# until the loop's norm is within rounding error of the level.
_BACK_OFFS, _ROUNDING = (5e-4, 3e-3, 0.02, 0.2), 1e-3
_WEIGHTS = tuple(10.0**-k for k in range(1, 12))  # of the regularisation, in balanced units
_HALF_STEP = 3.0
_WORTH_A_STEP = 1e-3  # a share of the norm
_FOR_LESS_GAIN = 1.0015  # the mildest controller within this factor of the best is chosen
_RESOLVED = 1e-13  # relative to the largest pole or entry
_ALWAYS_PROVABLE = 40  # states of a loop, for which any number of digits is quick
_MAGNIFIED = 1e3  # a pole that rounding moves by less than this factor is only slow
_NEGLIGIBLE = 1e-6  # a norm, in balanced units


class Solved(NamedTuple):
    """A controller, and the norm of its loop on the plant as given."""

    K: Matrix
    norm: float


class NormSynthesis:
    """For a plant that is cut down to the norm's channel. The norm is H∞ unless ``is_h2``.

    A ``target`` is tried first, since a level with room to spare needs less gain.
    """

    def __init__(
        self, plant: Partitioned, is_h2: bool, budget: Budget, target: float | None = None
    ) -> None:
        self.plant, self.is_h2, self.budget, self.target = plant, is_h2, budget, target
        self.best, self.is_accurate = math.inf, False
        self.met_sturdy = self.met_fragile = False

    def controllers(self) -> Iterator[Solved]:
        """Ever better ones. The last is near the optimum, if doubles can express such a one."""
        G = self.plant
        regular = np.array([has_regular_control(G), G.measures_state or has_regular_control(G.T)])
        if regular.all():
            yield from self._improvements(0.0, 0.0)
            if self.is_accurate:
                return
        self.best, self.met_fragile = math.inf, False
        contenders: list[Solved] = []
        for found in self._regularised(~regular | regular.all()):
            leader = contenders[0] if contenders else None
            contenders = [c for c in (*contenders, found) if c.norm <= found.norm * _FOR_LESS_GAIN]
            if contenders[0] is not leader:
                yield contenders[0]

    def _regularised(self, sides: Matrix) -> Iterator[Solved]:
        """A pause is no reason to stop, since the norm can fall again."""
        useful = _WEIGHTS[-1]
        for weight in _WEIGHTS:
            for found in self._improvements(*weight * sides):
                useful = weight
                yield found
            if self.met_fragile:
                return
        yield from self._improvements(*useful / _HALF_STEP * sides)

    def _improvements(self, cost: float, noise: float) -> Iterator[Solved]:
        """The controllers of the plant with this regularisation that beat the best so far."""
        if self.best < _NEGLIGIBLE:
            return
        G = self.plant.regularised(cost, noise)
        for level in self._levels(G):
            if (K := self._controller(G, level)) is None:
                continue
            norm = self._norm(K)
            self.is_accurate = norm < level * (1 + _ROUNDING) and (level < math.inf or self.is_h2)
            if norm < self.best * (1 - _WORTH_A_STEP * bool(cost or noise)):
                self.best = norm
                yield Solved(K, norm)

    def _levels(self, G: Partitioned) -> Iterator[float]:
        """Those to design for: infinity, which gives H2; the target; then the least."""
        if self.target and not self.is_h2:
            yield self.target
        if self.is_h2 or self.best == math.inf:
            yield math.inf
        if self.is_h2 or (least := self._least_level(G)) is None:
            return
        for back_off in _BACK_OFFS:
            self.is_accurate = False
            yield least * (1 + back_off)
            if self.is_accurate:
                return

    def _least_level(self, G: Partitioned) -> float | None:
        """None unless it is below the best norm so far."""
        low, high = 0.0, self.best * (1 - _WORTH_A_STEP)
        if high == math.inf or self._controller(G, high) is None:
            return None
        for _ in range(_BISECTIONS):
            if high <= low * (1 + _PRECISION) or high < _NEGLIGIBLE / 2:
                break
            level = math.sqrt(low * high) if low else high / 2
            low, high = (level, high) if self._controller(G, level) is None else (low, level)
        return high

    def _controller(self, G: Partitioned, level: float) -> Matrix | None:
        self.budget.check()
        with suppress(*NO_SOLUTION):
            return (state_feedback if G.measures_state else output_feedback)(G, level)
        return None

    def _norm(self, K: Matrix) -> float:
        """Infinite for a loop whose stability is lost in rounding."""
        with suppress(*NO_SOLUTION):
            loop = self.plant.loop(K)
            if loop.abscissa >= -_RESOLVED * np.abs(loop.poles).max():
                return math.inf
            if loop.n <= _ALWAYS_PROVABLE or not _is_fragile(loop):
                self.met_sturdy = True
            elif self.met_sturdy:  # else the plant is to blame, and less gain would not help
                self.met_fragile = True
                return math.inf
            return float(h2_norm(loop, 0.0)[0] if self.is_h2 else HinfNorm().peak(loop)[0])
        return math.inf


def _is_fragile(loop: TrialLoop) -> bool:
    """Whether a few hundred roundings make it unstable. Its proof would take too many digits."""
    A = scipy.linalg.matrix_balance(loop.blocks[0], permute=False)[0]
    size = _RESOLVED * np.abs(A).max()
    shaken = TrialLoop(
        A + size * np.random.default_rng(0).normal(size=A.shape), loop.n, loop.sampled
    )
    return shaken.abscissa > _MAGNIFIED * size
