"""What the LMI drivers share: stabilise, meet the limits, lower the level, and start afresh."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy.optimize import minimize_scalar

from lmisyn.iterative.drivers.descent.merit import Merit
from lmisyn.iterative.drivers.run import UNRANKED, Candidate, Run, Standing
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.problem import Problem
from lmisyn.problems.templates import Poles
from lmisyn.problems.templates.measuring import TINY

from .analysis import centred, lyapunov_point, witness
from .bmi import Bmi, Point
from .step import ALPHA, FINEST, LEVEL, Goal

NEGLIGIBLE = 1e-6  # a level, in balanced units
_MAX_STARTS, _PATIENCE, _NEWS = 200, 4, 1e-2  # a start that gains less in merit is fruitless
_WHILE_INFEASIBLE = 10  # times the patience
_FURTHER = 8  # steps after the first stable gain, since a barely stable loop leaves no room
_AMPLE_DECAY = 0.1  # in balanced units
_SPARE = 1e-3  # by which limits are beaten before the level is lowered
_RETUNINGS, _STEPS_PER_TUNING, _WORTH_RETUNING = 12, 30, 1e-3
# A rate is this share of the one that suits the nominal loops. A miss costs more than any level.
_LOG_HASTES, _HASTE_SEARCH, _MISSED = (-4.5, 0.0), {"xatol": 0.1, "maxiter": 8}, 1e3

# Each round's regularisation, and its smoothing of α. Both fade out.
_ROUNDS = ((0.1, 1e-2), (0.02, 1e-4), (2e-3, 1e-6), (2e-4, 1e-9))
_COARSE = 20  # a step need not be solved more finely than its regularisation over this
_ALPHA_WEIGHT, _ALPHA_UNIT = 0.3, 5  # of the regularisation and of a gain, in multiples of |α|
# A round ends once a window of steps gains less than the regularisation over this, or than this.
_MAX_STEPS, _WINDOW, _PAYING, _LEAST_GAIN = 2000, 6, 10, 5e-4


@dataclass(frozen=True)
class Algorithm:
    """``openings`` yields points of a stabilisation problem; ``steps`` yields ever better ones."""

    name: str
    openings: Callable[[Bmi, np.random.Generator | None, Run], Iterator[Point]]
    steps: Callable[[Bmi, Point, Goal, Run], Iterator[Point]]


class LmiSearch:
    """Local searches with one algorithm on one problem."""

    def __init__(self, problem: Problem, algorithm: Algorithm, run: Run) -> None:
        self.problem, self.algorithm, self.run = problem, algorithm, run
        self.merit, self.bmi = Merit(problem), Bmi(problem)
        plain = problem.templates == (problem.stability,) and self.merit.is_direct
        self.done_when_stable = plain and not problem.fastest
        self.stability = self.bmi if plain else Bmi(problem.stability_only())

    def restarting(self, patience: int = _PATIENCE, then: Callable[[], None] | None = None) -> None:
        """Search from the warm start or the algorithm's own, and after that from random ones.

        It ends after ``patience`` fruitless starts, or many more while limits are missed.
        ``then`` is called after the first start that meets the limits.
        """
        run, fruitless = self.run, 0
        attempts = itertools.count() if run.exhaustive else range(_MAX_STARTS)
        for attempt in attempts if self.problem.gains.size else [0]:
            before = run.best
            rng = np.random.default_rng([run.seed, attempt]) if attempt else None
            with suppress(np.linalg.LinAlgError):
                theta = self.stabilise(rng, None if attempt else run.start)
                if theta is not None and not self.done_when_stable:
                    self.refine(theta)
            if run.feasible and self.problem.objective is None and not self.problem.fastest:
                return
            if run.feasible and then is not None:
                then()
                then = None
            fruitless = 0 if run.improved_on(before, _NEWS) else fruitless + 1
            if run.exhaustive:
                run.budget.check()
            elif fruitless >= patience * (1 if run.feasible else _WHILE_INFEASIBLE):
                return

    def stabilise(self, rng: np.random.Generator | None, start: Matrix | None) -> Matrix | None:
        """A stabilising gain, if one is found."""
        bmi, point, stable = self.stability, None, None
        warm = None if start is None else [lyapunov_point(bmi, start)]
        for point in warm or self.algorithm.openings(bmi, rng, self.run):
            if self.offer(point, "start").standing is not Standing.UNSTABLE:
                stable = point.theta
                break
        if point is None or (stable is not None and warm):
            return stable
        steps, further = self._lowering(ALPHA, bmi, point), _FURTHER
        while stable is None or (further and self.merit.abscissa(stable) > -_AMPLE_DECAY):
            further -= stable is not None
            if (point := next(steps, None)) is None:
                break
            if self.offer(point, "stabilise").standing is not Standing.UNSTABLE:
                stable = point.theta
        return stable

    def refine(self, theta: Matrix) -> None:
        """From a stabilising gain, meet the limits and then lower the level or raise the decay."""
        problem, before = self.problem, math.inf
        for _ in range(_RETUNINGS):
            bmi, start = self._tuned(theta)
            point, retuning = start and self._meet_limits(bmi, start), bmi is not self.bmi
            if point is None or not (bmi.has_level or problem.fastest):
                return
            goal, bmi = (LEVEL, bmi) if bmi.has_level else (ALPHA, bmi.with_decay_alone_relaxed())
            steps = self._lowering(goal, bmi, point)
            for point in islice(steps, _STEPS_PER_TUNING if retuning else None):
                self.offer(point, "improve", bmi)
            if not retuning or goal.score(bmi, point) > before - _WORTH_RETUNING:
                return
            theta, before = point.theta, goal.score(bmi, point)

    def _tuned(self, theta: Matrix) -> tuple[Bmi, Point | None]:
        """The inequalities with their fixed rates fitted to the gain, and a point for them.

        Errors slow a loop by an unknown amount, so with them a lower rate is searched for.
        """
        problem, loops = self.problem, self.merit.loops(theta)
        found: dict[float, tuple[Bmi, Point | None]] = {}

        def cost(log_haste: float) -> float:
            haste = math.exp(log_haste)
            tuned = tuple(t._tuned([L.seen_by(t) for L in loops], haste) for t in problem.templates)
            bmi = self.bmi if tuned == problem.templates else Bmi(problem.with_templates(tuned))
            if (point := witness(bmi, theta, self.run)) is None:
                value = 2 * _MISSED + log_haste
            elif point.alpha > 0:
                value = _MISSED + math.log(point.alpha)
            else:
                value = math.log(max(point.x[0], TINY)) if bmi.has_level else -_MISSED
            found[value] = bmi, point
            return value

        nominal = cost(0.0)
        if problem.models[0].blocks and found[nominal][0] is not self.bmi and nominal > -_MISSED:
            minimize_scalar(cost, bounds=_LOG_HASTES, options=_HASTE_SEARCH)
        return found[min(found)]

    def _meet_limits(self, bmi: Bmi, point: Point) -> Point | None:
        self.offer(point, "analyse", bmi)
        steps = self._lowering(ALPHA, bmi, point) if point.alpha > 0 else ()
        for point in steps:
            self.offer(point, "meet limits", bmi)
            if point.alpha < -_SPARE:
                break
        return replace(point, alpha=0.0) if point.alpha <= 0 else None

    def _lowering(self, aim: Goal, plain: Bmi, point: Point) -> Iterator[Point]:
        """The algorithm's steps on the level or on α, in rounds that are ever less regularised."""
        for weight, smoothing in _ROUNDS:
            bmi, goal, scores = plain, Goal("level", weight, max(weight / _COARSE, FINEST)), []
            if aim is ALPHA:
                bmi = plain.smoothed(smoothing)
                point = centred(bmi, replace(point, alpha=bmi.least_alpha(point)), self.run)
                point = replace(point, alpha=bmi.least_alpha(point))
                goal = Goal("alpha", weight * _ALPHA_WEIGHT * abs(point.alpha))
            steps = self.algorithm.steps(bmi, point, goal, self.run)
            for point in islice(steps, _MAX_STEPS):
                yield point
                if aim is LEVEL and point.x[0] < NEGLIGIBLE:
                    return
                scores.append(goal.score(bmi, point))
                unit = _ALPHA_UNIT * abs(point.alpha) if aim is ALPHA else 1
                worthwhile = max(weight / _PAYING, _LEAST_GAIN) * unit
                if len(scores) > _WINDOW and scores[-_WINDOW] - scores[-1] < worthwhile:
                    break

    def offer(self, point: Point, stage: str, bmi: Bmi | None = None) -> Candidate:
        """Rank the point by linear algebra where that can be done, and else by its inequalities."""
        candidate = self.merit.judge(point.theta)
        if not self.merit.is_direct and candidate.standing is not Standing.UNSTABLE:
            candidate = _by_inequalities(bmi, point)
        self.run.offer(candidate, f"{self.algorithm.name}: {stage}")
        return candidate


def _by_inequalities(bmi: Bmi | None, point: Point) -> Candidate:
    """The candidate at a stabilising point of the whole problem's ``bmi``, or of none."""
    if bmi is None or point.alpha > 0:
        return Candidate(Standing.STABLE, UNRANKED if bmi is None else point.alpha, point.theta)
    if bmi.has_level:
        level = max(point.x[0], TINY)
        return Candidate(Standing.FEASIBLE, math.log(level), point.theta, level)
    region, sampled = bmi.problem.templates[0], bmi.problem.sampled
    assert isinstance(region, Poles)
    abscissa = (region.radius or 1) + point.alpha - 1 if sampled else point.alpha / 2 - region.decay
    return Candidate(Standing.FEASIBLE, point.alpha, point.theta, abscissa)
