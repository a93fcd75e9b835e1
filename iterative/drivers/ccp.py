"""Convex-concave steps in the Lyapunov matrices and the gain together."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from lmisyn.problems.controllers.problem import Problem

from .lmi.analysis import checked, first_gain, lyapunov_point
from .lmi.bmi import Bmi, Point, at
from .lmi.phases import Algorithm, LmiSearch
from .lmi.step import Goal, Overbound, Step
from .lmi.weights import adapted_weights, balanced_weights
from .run import Run

_SETBACKS = 2  # plain steps in a row that bring nothing


def search(problem: Problem, run: Run) -> None:
    LmiSearch(problem, CCP, run).restarting()


def _openings(bmi: Bmi, rng: np.random.Generator | None, run: Run) -> Iterator[Point]:
    yield lyapunov_point(bmi, first_gain(bmi, rng))


def _steps(bmi: Bmi, point: Point, goal: Goal, run: Run) -> Iterator[Point]:
    """The overbound is valid around any point, so each step looks ahead along the last one."""
    weights, previous, streak, setbacks = balanced_weights(bmi, point), point, 0, 0
    while setbacks < _SETBACKS:
        around = _ahead(bmi, previous, point, streak / (streak + 2))
        optimum = Step(bmi, around, goal, Overbound(weights, 0.5)).solve(run)
        new = checked(bmi, optimum, goal, run)
        if optimum and new and goal.score(bmi, new) < goal.score(bmi, point):
            weights = adapted_weights(bmi, weights, around, optimum)
            previous, point, streak, setbacks = point, new, streak + 1, 0
            yield point
        elif streak:
            streak = 0
        else:
            weights, setbacks = balanced_weights(bmi, point), setbacks + 1


def _ahead(bmi: Bmi, previous: Point, point: Point, momentum: float) -> Point:
    """Further along the last step, but not so far that a Lyapunov matrix halves."""
    change = point.x - previous.x
    for P in bmi.lyapunov if momentum else ():
        shrinking = scipy.linalg.eigvalsh(at(P, -change), at(P, point.x))[-1]
        momentum = min(momentum, 0.5 / shrinking) if shrinking > 0 else momentum
    x = point.x + momentum * change
    x[: bmi.has_level] = point.x[: bmi.has_level]
    theta = point.theta + momentum * (point.theta - previous.theta)
    return Point(x, bmi.gains.clipped(theta), point.alpha)


CCP = Algorithm("ccp", _openings, _steps)
