"""One local search: draw a start, stabilise it, descend."""

import math
import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from lmisyn.iterative.budget import Budget, OutOfTime
from lmisyn.iterative.drivers.run import Candidate, Standing
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.problem import Problem

from .bfgs import descend
from .merit import Merit
from .stabilise import by_abscissa, by_shifting
from .starts import projected_feedback

_LEGS = 12
_RICCATI_STATES = 150  # beyond this, one Riccati equation costs as much as a whole descent
_MAX_PENALTY = 1e4


@dataclass(frozen=True)
class Expedition:
    """The ``index``-th local search. It depends on these fields alone, wherever it runs."""

    problem: Problem
    seed: int
    index: int
    incumbent: Candidate | None = None
    start: Matrix | None = None

    @property
    def is_fresh(self) -> bool:
        """Whether it starts without regard to the incumbent."""
        stable = self.incumbent is not None and self.incumbent.standing is not Standing.UNSTABLE
        return not (stable and self.index % 2 and self.start is None)

    def outcome(self, seconds: float, sent: float) -> tuple[Candidate | None, int]:
        """The best candidate and the count of steps, for a search that runs elsewhere.

        It has ``seconds`` from the wall-clock time at which it was ``sent``.
        """
        budget, best, count = Budget(seconds - max(time.time() - sent, 0)), None, 0
        with np.errstate(all="ignore"), suppress(OutOfTime):
            for _, candidate in self.steps(budget):
                best, count = candidate, count + 1
        return best, count

    def steps(self, budget: Budget) -> Iterator[tuple[str, Candidate]]:
        """After each iteration, its stage and the best candidate of this search."""
        merit = Merit(self.problem)
        rng = np.random.default_rng([self.seed, self.index])
        theta = merit.fold(self._draw(merit, rng) if self.start is None else self.start)[0]
        best = merit.judge(theta)
        yield "start", best
        merit.budget = budget
        if not len(theta) + merit.extras:
            return
        for method in (by_shifting, by_abscissa)[:: rng.choice([1, -1])]:
            for _ in method(merit, best.theta) if best.standing is Standing.UNSTABLE else ():
                best = merit.best
                if best.standing is not Standing.UNSTABLE:
                    best = merit.judge(best.theta)
                yield "stabilise", best
                if best.standing is not Standing.UNSTABLE:
                    break
        if best.standing is not Standing.UNSTABLE:
            for _ in self._descend(merit, merit.start(best.theta), rng):
                yield "descend", merit.best

    def _draw(self, merit: Merit, rng: np.random.Generator) -> Matrix:
        gains = self.problem.gains
        noise = rng.normal(size=gains.size)
        if self.index == 0:  # zero is a saddle point for a dynamic controller, hence the noise
            return 1e-3 * noise * (merit.judge(0 * noise).standing is Standing.UNSTABLE)
        if self.incumbent is not None and not self.is_fresh:
            theta, spread = self.incumbent.theta, 10 ** rng.uniform(-1.3, 0.2)
            shaken = theta * 10 ** rng.uniform(-1, 1.2) * (1 + spread * noise)
            return shaken + 0.1 * spread * rng.normal(size=gains.size)
        if (self.index in (1, 2) or rng.random() < 0.4) and self.problem.states <= _RICCATI_STATES:
            weights = 10 ** (rng.normal(size=self.problem.states) + rng.uniform(-2, 7))
            K = projected_feedback(self.problem.models[0], weights, dual=self.index % 4 >= 2)
            if K is not None:
                return gains.parameters(K)
        return noise * 10 ** (rng.uniform(-1.5, 2.5) + 0.5 * rng.normal(size=gains.size))

    def _descend(self, merit: Merit, point: Matrix, rng: np.random.Generator) -> Iterator[None]:
        """Descend in legs, each with a fresh metric. The first keeps well off the barriers."""
        rival = self.incumbent
        to_beat = rival.merit if rival and rival.standing is Standing.FEASIBLE else math.inf
        merit.preference = max(10 ** rng.uniform(-3.5, -1), merit.least_preference)
        point, _ = yield from _leg(merit, point, 1e-2, math.inf)
        merit.preference, before = merit.least_preference, math.inf
        for _ in range(_LEGS):
            point, value = yield from _leg(merit, point, 1e-4, to_beat)
            outside = (
                merit.best.standing is not Standing.FEASIBLE or merit.best.merit > value + 1e-3
            )
            if value > to_beat + 0.05:
                return
            if outside and merit.terms.limits and merit.penalty < _MAX_PENALTY:
                merit.penalty, before = 10 * merit.penalty, math.inf
            elif before - value > 3e-4:
                before = value
            else:
                return


def _leg(
    merit: Merit, point: Matrix, tolerance: float, to_beat: float
) -> Generator[None, None, tuple[Matrix, float]]:
    """One run of BFGS. Its value is infinite if it was too slow to catch up with ``to_beat``."""
    window, values = 12 + len(point) // 2, [math.inf]
    for reached, value in descend(merit, point, 100 * window):
        yield None
        point = reached
        values.append(value)
        progress = values[max(0, len(values) - window)] - value
        if progress < tolerance:
            break
        if value - 10 * progress > to_beat:
            return point, math.inf
    return point, values[-1]
