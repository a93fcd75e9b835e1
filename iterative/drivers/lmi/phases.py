"""What the LMI drivers share: stabilise, meet the limits, lower the level, and start afresh."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from lmisyn.iterative.drivers.descent.loop import Loop, split
from lmisyn.iterative.drivers.descent.merit import Merit
from lmisyn.iterative.drivers.run import Candidate, Run, Standing
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.problem import Problem
from lmisyn.problems.templates import Poles, Template

from .analysis import lyapunov_point, witness
from .goal import ALPHA, LEVEL
from .legs import Steps, lower_alpha, lower_level
from .system import Point, System

_MAX_STARTS = 200
_FURTHER = 8  # steps after the first stable gain, since a barely stable loop leaves no room
_AMPLE_DECAY = 0.1  # in balanced units
_SPARE = 1e-3  # by which limits are beaten before the level is lowered
_RETUNINGS, _STEPS_PER_TUNING = 12, 30


@dataclass(frozen=True)
class Method:
    """``openings`` yields points of a stabilisation problem; ``steps`` yields ever better ones."""

    name: str
    openings: Callable[[System, np.random.Generator | None, Run], Iterator[Point]]
    steps: Steps


class Phases:
    """Local searches with one method on one problem."""

    def __init__(self, problem: Problem, method: Method, run: Run) -> None:
        self.problem, self.method, self.run = problem, method, run
        self.merit = Merit(problem)
        self.system = System(problem)
        plain = problem.templates == (problem.stability,) and self.merit.is_direct
        self.done_when_stable = plain and not problem.fastest
        self.stability = self.system if plain else System(problem.stability_only())

    def restarting(self, patience: int = 4, then: Callable[[], None] | None = None) -> None:
        """Search from the warm start or the method's own, and after that from random ones.

        It ends after ``patience`` fruitless starts, or ten times as many while limits are missed.
        ``then`` is called after the first start that meets the limits.
        """
        run, fruitless = self.run, 0
        for attempt in range(_MAX_STARTS):
            before = run.best
            rng = np.random.default_rng([run.seed, attempt]) if attempt else None
            with suppress(np.linalg.LinAlgError):
                theta = self.stabilise(rng, None if attempt else run.start)
                if theta is not None:
                    self.refine(theta)
            if run.feasible and self.problem.objective is None and not self.problem.fastest:
                return
            if run.feasible and then is not None:
                then()
                then = None
            fruitless = 0 if run.improved_on(before, 1e-2) else fruitless + 1
            if fruitless >= patience * (1 if run.feasible else 10) or not self.problem.gains.size:
                return

    def stabilise(self, rng: np.random.Generator | None, start: Matrix | None) -> Matrix | None:
        """A stabilising gain, if one is found."""
        system = self.stability
        if start is None:
            points = self.method.openings(system, rng, self.run)
        else:
            points = iter([lyapunov_point(system, start)])
        point, stable = None, None
        for point in points:
            if self._is_stable(point, "start"):
                stable = point.theta
                break
        if point is None or (stable is not None and start is not None):
            return stable
        steps, further = lower_alpha(self.method.steps, system, point, self.run), _FURTHER
        while stable is None or (further and self._decay(stable) < _AMPLE_DECAY):
            further -= stable is not None
            if (point := next(steps, None)) is None:
                break
            stable = point.theta if self._is_stable(point, "stabilise") else stable
        return stable

    def _is_stable(self, point: Point, stage: str) -> bool:
        return self.offer(point, stage).standing is not Standing.UNSTABLE

    def _decay(self, theta: Matrix) -> float:
        return -max(loop.abscissa for loop in self.merit.loops(theta))

    def refine(self, theta: Matrix) -> None:
        """From a stabilising gain, meet the limits and then lower the level or raise the decay."""
        if self.done_when_stable:
            return
        before = math.inf
        for _ in range(_RETUNINGS):
            tuned = self._tuned(theta)
            retuning = tuned != self.problem.templates
            system = System(_with(self.problem, tuned)) if retuning else self.system
            point = self._meet_limits(system, theta)
            if point is None or not (system.has_level or self.problem.fastest):
                return
            if system.has_level:
                goal, steps = LEVEL, lower_level(self.method.steps, system, point, self.run)
            else:
                system = system.with_decay_alone_relaxed()
                goal, steps = ALPHA, lower_alpha(self.method.steps, system, point, self.run)
            for point in islice(steps, _STEPS_PER_TUNING if retuning else None):
                self.offer(point, "improve", system)
            if not retuning or goal.score(system, point) > before - 1e-3:
                return
            theta, before = point.theta, goal.score(system, point)

    def _meet_limits(self, system: System, theta: Matrix) -> Point | None:
        start = point = witness(system, theta, self.run)
        if start is None or point is None:
            return None
        self.offer(start, "analyse", system)
        for point in (
            lower_alpha(self.method.steps, system, start, self.run) if start.alpha > 0 else ()
        ):
            self.offer(point, "meet limits", system)
            if point.alpha < -_SPARE:
                break
        return replace(point, alpha=0.0) if point.alpha <= 0 else None

    def _tuned(self, theta: Matrix) -> tuple[Template, ...]:
        model = self.problem.models[0]
        loop, n = Loop(model, self.problem.gains.gain(theta)), model.plant.states
        tuned = []
        for template in self.problem.templates:
            z, w = model.channel(template)
            tuned.append(
                template._tuned(*split(loop.M[np.ix_(np.r_[:n, n + z], np.r_[:n, n + w])], n))
            )
        return tuple(tuned)

    def offer(self, point: Point, stage: str, system: System | None = None) -> Candidate:
        """Rank the point by linear algebra where that can be done, and else by its inequalities."""
        candidate = self.merit.judge(point.theta)
        if not self.merit.is_direct and candidate.standing is not Standing.UNSTABLE:
            candidate = _by_inequalities(system, point)
        self.run.offer(candidate, f"{self.method.name}: {stage}")
        return candidate


def _by_inequalities(system: System | None, point: Point) -> Candidate:
    """The candidate at a stabilising point of the whole problem's ``system``, or of none."""
    if system is None or point.alpha > 0:
        return Candidate(Standing.STABLE, 1e9 if system is None else point.alpha, point.theta)
    if system.has_level:
        level = max(point.x[0], 1e-300)
        return Candidate(Standing.FEASIBLE, math.log(level), point.theta, level)
    region = system.problem.templates[0]
    assert isinstance(region, Poles)
    sampled = system.problem.sampled
    abscissa = (region.radius or 1) + point.alpha - 1 if sampled else point.alpha / 2 - region.decay
    return Candidate(Standing.FEASIBLE, point.alpha, point.theta, abscissa)


def _with(problem: Problem, templates: tuple[Template, ...]) -> Problem:
    if problem.objective is None:
        return replace(problem, limits=templates)
    return replace(problem, objective=templates[0], limits=templates[1:])
