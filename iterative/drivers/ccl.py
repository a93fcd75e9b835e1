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
from .lmi.analysis import centred, checked, lyapunov_point
from .lmi.bmi import Bmi, Point
from .lmi.complementarity import lyapunov_matrices
from .lmi.phases import NEGLIGIBLE, Algorithm, LmiSearch
from .lmi.step import ALPHA, Frozen, Goal, Step
from .run import Run, Standing
from .scaling import normalise

_DECAY, _RANDOM_DECAYS = 1e-2, (-5, -0.5)  # of the first start; powers of ten, of the others
_SCATTER, _RIDGE = 0.5, 0.01  # of a random P: decades between its states, and its least eigenvalue
_FIRST_ROOM, _LEAST_ROOM, _TIGHTEN = 0.1, 1e-4, 4  # the relative slack at which P is centred
_BISECTIONS, _BRACKETED, _MISSED = 10, 1.005, 1.01  # ratios of levels


def search(problem: Problem, run: Run) -> None:
    lmis = LmiSearch(problem, CCL, run)
    lmis.restarting(then=lambda: _bisect_level(lmis))


def _openings(bmi: Bmi, rng: np.random.Generator | None, run: Run) -> Iterator[Point]:
    """Algorithm 7.5. A small decay rate stands for the strictness of (7.48) and (7.49)."""
    if bmi.reduced[0].descriptor is not None:
        yield from _openings_when_reduced(bmi, rng, run)
        return
    n = bmi.problem.states
    start, decay = np.eye(n), _DECAY
    if rng is not None:
        root = rng.normal(size=(n, n)) * 10 ** rng.normal(scale=_SCATTER, size=n)
        start, decay = root.T @ root / n + _RIDGE * np.eye(n), 10 ** rng.uniform(*_RANDOM_DECAYS)
    region = Poles(radius=1 - decay / 4) if bmi.problem.sampled else Poles(decay=decay)
    yield from _gain_steps(bmi, region, start, run)


def _openings_when_reduced(bmi: Bmi, rng: np.random.Generator | None, run: Run) -> Iterator[Point]:
    """Complementarity is about P⁻¹, which only the reduced loop has."""
    models = tuple(replace(model, descriptor=None) for model in bmi.problem.models)
    units = normalise(replace(bmi.problem, models=models).stability_only())
    for point in _openings(Bmi(units.problem), rng, run):
        yield lyapunov_point(bmi, bmi.gains.parameters(units.gain(point.theta)))


def _gain_steps(bmi: Bmi, template: Template, start: Matrix, run: Run) -> Iterator[Point]:
    """The gain step (7.51) or (7.58) on each candidate for P."""
    theta = bmi.gains.parameters(bmi.gains.fixed)
    streams = [lyapunov_matrices(template, model, start, run) for model in bmi.reduced]
    for Ps in zip(*streams, strict=False):
        point = bmi.point(list(Ps), theta)
        point.x[: bmi.has_level] = template.level or 0.0
        optimum = Step(bmi, point, ALPHA, Frozen.WITNESS).solve(run)
        if optimum is not None:
            theta = optimum.point.theta
            yield optimum.point


def _steps(bmi: Bmi, point: Point, goal: Goal, run: Run) -> Iterator[Point]:
    """Algorithms 7.6 and 7.8."""
    if len(bmi.constraints) > 1:
        yield from CCP.steps(bmi, point, goal, run)
        return
    room = _FIRST_ROOM
    while room > _LEAST_ROOM:
        if goal.kind == "level":
            looser = replace(point, x=np.r_[point.x[0] * (1 + room), point.x[1:]])
        else:
            looser = replace(point, alpha=point.alpha + room * abs(point.alpha))
        optimum = Step(bmi, centred(bmi, looser, run), goal, Frozen.WITNESS).solve(run)
        new = checked(bmi, optimum, goal, run)
        new = new and (checked(bmi, Step(bmi, new, goal, Frozen.GAIN).solve(run), goal, run) or new)
        if new and goal.score(bmi, new) < goal.score(bmi, point):
            yield (point := new)
        else:
            room /= _TIGHTEN


def _bisect_level(lmis: LmiSearch) -> None:
    """Algorithm 7.7 needs a level: try levels between the best so far and those that failed."""
    problem, run = lmis.problem, lmis.run
    objective = problem.objective
    if objective is None or not objective.self_dual or not lmis.merit.is_direct or problem.limits:
        return
    failed = 0.0
    for _ in range(_BISECTIONS):
        assert run.best is not None and run.best.value is not None
        reached = run.best.value
        if reached < _BRACKETED * failed or reached < NEGLIGIBLE:
            return
        level = (failed + reached) / 2 if run.target is None or failed else run.target
        found, template = [], replace(objective, level=level)
        with suppress(np.linalg.LinAlgError):
            for point in _gain_steps(lmis.bmi, template, np.eye(problem.states), run):
                found.append(lmis.offer(point, "complementarity"))
                if run.best.value <= level:
                    break
            if found and min(found).standing is Standing.FEASIBLE:
                lmis.refine(min(found).theta)
        if run.best.value > _MISSED * level:
            failed = level


CCL = Algorithm("ccl", _openings, _steps)
