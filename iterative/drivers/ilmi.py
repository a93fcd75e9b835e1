"""Iterative LMIs: the book's Algorithms 7.1 to 7.4 for any template, and 7.9 for ``Admissible``.

Three things differ from the printed algorithms. After the first step, the gain reached so far is
moved into the plant, because the term (F C)ᵀ F C of (7.13) would otherwise never vanish. The
search for α takes one Dinkelbach step an iteration instead of a bisection. And the trace of
Step 4 is a term in the cost of Step 2, since at the least α no interior is left to search.

Those steps crawl where poles coalesce. So in stabilisation a line search lengthens each, and the
weight of (7.13) adapts.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from lmisyn.problems.controllers.problem import Problem

from .ccl import CCL
from .descent.starts import riccati_solution
from .lmi.analysis import checked, first_gain
from .lmi.bmi import Bmi, Point
from .lmi.line_search import lengthened
from .lmi.phases import Algorithm, LmiSearch
from .lmi.step import ALPHA, Goal, Overbound, Step
from .lmi.weights import adapted_weights, balanced_weights, unit_weights
from .run import Run

_WEIGHTS = (-1, 3)  # powers of ten, for the Q of a random start
_CONE_STEPS = 6
_DIRECTION = 1e-4  # the tolerance of a program that only points the way


def search(problem: Problem, run: Run) -> None:
    LmiSearch(problem, ILMI, run).restarting()


def _openings(bmi: Bmi, rng: np.random.Generator | None, run: Run) -> Iterator[Point]:
    """Riccati starts tend to one local minimum, so half the restarts take X from Algorithm 7.5."""
    if rng is not None and rng.integers(2):
        return islice(CCL.openings(bmi, rng, run), _CONE_STEPS)
    return _riccati_opening(bmi, rng, run)


def _riccati_opening(bmi: Bmi, rng: np.random.Generator | None, run: Run) -> Iterator[Point]:
    """Steps 1 and 2. Where the Riccati equation has no solution (Remark 7.5), X = I."""
    n = bmi.problem.states
    Q = np.eye(n) if rng is None else np.diag(10 ** (rng.normal(size=n) + rng.uniform(*_WEIGHTS)))
    plants = [model.plant for model in bmi.reduced]
    solutions = [riccati_solution(p.A, p.B2, Q, bmi.problem.sampled) for p in plants]
    point = bmi.point([np.eye(n) if X is None else X for X in solutions], first_gain(bmi, rng))
    optimum = Step(bmi, point, ALPHA, Overbound(unit_weights(bmi), 1.0)).solve(run)
    yield point if optimum is None else optimum.point


def _steps(bmi: Bmi, point: Point, goal: Goal, run: Run) -> Iterator[Point]:
    """Steps 2 to 5, in which each solution is the next X."""
    if bmi.is_stabilisation and bmi.smoothing:
        yield from _stabilising_steps(bmi, point, goal, run)
        return
    while True:  # bounded by the caller, and by the first step that brings nothing
        rule = Overbound(balanced_weights(bmi, point), 1.0)
        new = checked(bmi, Step(bmi, point, goal, rule).solve(run), goal, run)
        if not new or goal.score(bmi, new) >= goal.score(bmi, point):
            return
        yield (point := new)


def _stabilising_steps(bmi: Bmi, point: Point, goal: Goal, run: Run) -> Iterator[Point]:
    """Each program gives a direction for the gain, and a line search the next gain and X."""

    def best(*points: Point | None) -> Point:
        return min(filter(None, points), key=lambda each: goal.score(bmi, each))

    goal = replace(goal, tolerance=_DIRECTION)
    point = best(point, lengthened(bmi, point.theta, [], goal))
    weights, earlier, is_adapted = balanced_weights(bmi, point), [point.theta], False
    while True:  # bounded by the caller, and by the first step with fresh weights that fails
        optimum = Step(bmi, point, goal, Overbound(weights, 1.0)).solve(run)
        far = lengthened(bmi, optimum.point.theta, earlier, goal) if optimum else None
        new = best(point, far, checked(bmi, optimum, goal, run))
        if optimum and new is not point:
            weights, is_adapted = adapted_weights(bmi, weights, point, optimum), True
            point, earlier = new, [new.theta, point.theta]
            yield point
        elif is_adapted:
            weights, is_adapted = balanced_weights(bmi, point), False
        else:
            return


ILMI = Algorithm("ilmi", _openings, _steps)
