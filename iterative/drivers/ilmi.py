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
from .lmi.analysis import settled
from .lmi.goal import ALPHA, Goal
from .lmi.phases import Method, Phases
from .lmi.step import Overbound, Step
from .lmi.system import Point, System
from .lmi.weights import balanced_weights, unit_weights
from .run import Run


def search(problem: Problem, run: Run) -> None:
    Phases(problem, ILMI, run).restarting()


def _openings(system: System, rng: np.random.Generator | None, run: Run) -> Iterator[Point]:
    """Steps 1 and 2. Where the Riccati equation has no solution (Remark 7.5), X = I."""
    n, gains = system.problem.states, system.gains
    Q = np.eye(n) if rng is None else np.diag(10 ** (rng.normal(size=n) + rng.uniform(-1, 3)))
    plants = [model.plant for model in system.models]
    solutions = [riccati_solution(p.A, p.B2, Q, system.problem.sampled) for p in plants]
    theta = random_gain(gains, rng)
    Xs = [np.eye(n) if X is None else X for X in solutions]
    point = system.point(Xs, theta)
    outcome = Step(system, point, ALPHA, Overbound(unit_weights(system), 1.0)).solve(run)
    yield point if outcome is None else outcome.point


def _steps(system: System, point: Point, goal: Goal, run: Run) -> Iterator[Point]:
    """Steps 2 to 5, in which each solution is the next X."""
    while True:  # bounded by the caller, and by the first step that brings nothing
        rule = Overbound(balanced_weights(system, point), 1.0)
        outcome = Step(system, point, goal, rule).solve(run)
        new = outcome and settled(system, outcome.point, goal, run)
        if not new or goal.score(system, new) >= goal.score(system, point):
            return
        yield (point := new)


ILMI = Method("ilmi", _openings, _steps)
