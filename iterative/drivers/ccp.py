"""Convex-concave steps in the Lyapunov matrices and the gain together."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from lmisyn.problems.controllers.problem import Problem

from .descent.starts import random_gain
from .lmi.analysis import lyapunov_point, settled
from .lmi.goal import Goal
from .lmi.phases import Method, Phases
from .lmi.step import Overbound, Step
from .lmi.system import Point, System, at
from .lmi.weights import adapted_weights, balanced_weights
from .run import Run

_SETBACKS = 2


def search(problem: Problem, run: Run) -> None:
    Phases(problem, CCP, run).restarting()


def _openings(system: System, rng: np.random.Generator | None, run: Run) -> Iterator[Point]:
    yield lyapunov_point(system, random_gain(system.gains, rng))


def _steps(system: System, point: Point, goal: Goal, run: Run) -> Iterator[Point]:
    """The overbound is valid around any point, so each step looks ahead along the last one."""
    weights, previous, streak, setbacks = balanced_weights(system, point), point, 0, 0
    while setbacks < _SETBACKS:
        around = _ahead(system, previous, point, streak / (streak + 2))
        outcome = Step(system, around, goal, Overbound(weights, 0.5)).solve(run)
        new = outcome and settled(system, outcome.point, goal, run)
        if outcome and new and goal.score(system, new) < goal.score(system, point):
            weights = adapted_weights(system, weights, around, outcome)
            previous, point, streak, setbacks = point, new, streak + 1, 0
            yield point
        elif streak:
            streak = 0
        else:
            weights, setbacks = balanced_weights(system, point), setbacks + 1


def _ahead(system: System, previous: Point, point: Point, momentum: float) -> Point:
    """Further along the last step, but not so far that a Lyapunov matrix halves."""
    change = point.x - previous.x
    for P in system.lyapunov if momentum else ():
        shrinking = scipy.linalg.eigvalsh(at(P, -change), at(P, point.x))[-1]
        momentum = min(momentum, 0.5 / max(shrinking, 1e-9))
    x = point.x + momentum * change
    x[: system.has_level] = point.x[: system.has_level]
    theta = point.theta + momentum * (point.theta - previous.theta)
    return Point(x, system.gains.clipped(theta), point.alpha)


CCP = Method("ccp", _openings, _steps)
