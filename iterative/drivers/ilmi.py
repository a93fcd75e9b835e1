"""Iterative LMIs: the book's Algorithms 7.1 to 7.4, for any template.

Three things differ from the printed algorithms. After the first step, the gain reached so far is
moved into the plant, because the term (F C)ᵀ F C of (7.13) would otherwise never vanish. The
search for α takes one Dinkelbach step an iteration instead of a bisection. And the trace of
Step 4 is a term in the cost of Step 2, since at the least α no interior is left to search.
"""

from collections.abc import Iterator

import numpy as np

from lmisyn.problems.controllers.problem import Problem

from .descent.starts import random_gain, riccati_solution
from .lmi.analysis import checked
from .lmi.bmi import Bmi, Point
from .lmi.phases import Algorithm, LmiSearch
from .lmi.step import ALPHA, Goal, Overbound, Step
from .lmi.weights import balanced_weights, unit_weights
from .run import Run

_WEIGHTS = (-1, 3)  # powers of ten, for the Q of a random start


def search(problem: Problem, run: Run) -> None:
    LmiSearch(problem, ILMI, run).restarting()


def _openings(bmi: Bmi, rng: np.random.Generator | None, run: Run) -> Iterator[Point]:
    """Steps 1 and 2. Where the Riccati equation has no solution (Remark 7.5), X = I."""
    n, gains = bmi.problem.states, bmi.gains
    Q = np.eye(n) if rng is None else np.diag(10 ** (rng.normal(size=n) + rng.uniform(*_WEIGHTS)))
    plants = [model.plant for model in bmi.models]
    solutions = [riccati_solution(p.A, p.B2, Q, bmi.problem.sampled) for p in plants]
    point = bmi.point([np.eye(n) if X is None else X for X in solutions], random_gain(gains, rng))
    optimum = Step(bmi, point, ALPHA, Overbound(unit_weights(bmi), 1.0)).solve(run)
    yield point if optimum is None else optimum.point


def _steps(bmi: Bmi, point: Point, goal: Goal, run: Run) -> Iterator[Point]:
    """Steps 2 to 5, in which each solution is the next X."""
    while True:  # bounded by the caller, and by the first step that brings nothing
        rule = Overbound(balanced_weights(bmi, point), 1.0)
        new = checked(bmi, Step(bmi, point, goal, rule).solve(run), goal, run)
        if not new or goal.score(bmi, new) >= goal.score(bmi, point):
            return
        yield (point := new)


ILMI = Algorithm("ilmi", _openings, _steps)
