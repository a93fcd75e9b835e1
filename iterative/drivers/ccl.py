"""Cone complementarity, then alternation: the book's Algorithms 7.5 to 7.8.

The gain step is tried after every complementarity step, since it often succeeds long before
P L = I. In the alternation, P is centred a little above the least α or level instead of having
the least trace at it: a P on the boundary leaves the gain step no room. The book alternates
on one inequality. Several pull the gain different ways once P is frozen, and the alternation then
stalls at once, so for those convex-concave steps follow the complementarity stage.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.problem import Problem
from lmisyn.problems.templates import Poles, Template

from .ccp import CCP
from .lmi.analysis import centred, settled
from .lmi.complementarity import lyapunov_matrices
from .lmi.goal import ALPHA, Goal
from .lmi.phases import Method, Phases
from .lmi.step import Frozen, Step
from .lmi.system import Point, System
from .run import Run, Standing

_BISECTIONS = 10


def search(problem: Problem, run: Run) -> None:
    phases = Phases(problem, CCL, run)
    phases.restarting(then=lambda: _bisect_level(phases))


def _openings(system: System, rng: np.random.Generator | None, run: Run) -> Iterator[Point]:
    """Algorithm 7.5. A small decay rate stands for the strictness of (7.48) and (7.49)."""
    n = system.problem.states
    start, decay = np.eye(n), 1e-2
    if rng is not None:
        root = rng.normal(size=(n, n)) * 10 ** rng.normal(scale=0.5, size=n)
        start, decay = root.T @ root / n + 0.01 * np.eye(n), 10 ** rng.uniform(-5, -0.5)
    region = Poles(radius=1 - decay / 4) if system.problem.sampled else Poles(decay=decay)
    yield from _gain_steps(system, region, start, run)


def _gain_steps(system: System, template: Template, start: Matrix, run: Run) -> Iterator[Point]:
    """The gain step (7.51) or (7.58) on each candidate for P."""
    theta = system.gains.parameters(system.gains.fixed)
    streams = [lyapunov_matrices(template, model, start, run) for model in system.models]
    for Ps in zip(*streams, strict=False):
        point = system.point(list(Ps), theta)
        point.x[: system.has_level] = template.level or 0.0
        outcome = Step(system, point, ALPHA, Frozen.WITNESS).solve(run)
        if outcome is not None:
            theta = outcome.point.theta
            yield outcome.point


def _steps(system: System, point: Point, goal: Goal, run: Run) -> Iterator[Point]:
    """Algorithms 7.6 and 7.8."""
    if len(system.constraints) > 1:
        yield from CCP.steps(system, point, goal, run)
        return
    room = 0.1
    while room > 1e-4:
        if goal.kind == "level":
            looser = replace(point, x=np.r_[point.x[0] * (1 + room), point.x[1:]])
        else:
            looser = replace(point, alpha=point.alpha + room * abs(point.alpha))
        outcome = Step(system, centred(system, looser, run), goal, Frozen.WITNESS).solve(run)
        new = outcome and settled(system, outcome.point, goal, run)
        if new and (again := Step(system, new, goal, Frozen.GAIN).solve(run)):
            new = settled(system, again.point, goal, run) or new
        if new and goal.score(system, new) < goal.score(system, point):
            yield (point := new)
        else:
            room /= 4


def _bisect_level(phases: Phases) -> None:
    """Algorithm 7.7 needs a level: try levels between the best so far and those that failed."""
    problem, run = phases.problem, phases.run
    objective = problem.objective
    if objective is None or not objective.self_dual or not phases.merit.is_direct or problem.limits:
        return
    failed = 0.0
    for _ in range(_BISECTIONS):
        assert run.best is not None and run.best.value is not None
        reached = run.best.value
        if reached < 1.005 * failed or reached < 1e-6:
            return
        level = (failed + reached) / 2 if run.target is None or failed else run.target
        found, template = [], replace(objective, level=level)
        with suppress(np.linalg.LinAlgError):
            for point in _gain_steps(phases.system, template, np.eye(problem.states), run):
                found.append(phases.offer(point, "complementarity"))
                if run.best.value <= level:
                    break
            if found and min(found).standing is Standing.FEASIBLE:
                phases.refine(min(found).theta)
        if run.best.value > 1.01 * level:
            failed = level


CCL = Method("ccl", _openings, _steps)
