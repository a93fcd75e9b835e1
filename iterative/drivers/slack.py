"""Liu's iteration: solve the slack-matrix condition, then move M to the gain that it gave.

It is here for comparison with the paper. Convex-concave steps supply its first feasible gain.
"""

from collections.abc import Iterator

import numpy as np
import picos

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.problem import Problem
from lmisyn.problems.errors import InputError
from lmisyn.problems.templates import Hinf
from lmisyn.problems.templates.slack import slack_condition

from .ccp import CCP
from .lmi.analysis import witness
from .lmi.bmi import Bmi, Point
from .lmi.phases import Algorithm, LmiSearch
from .lmi.step import Goal
from .run import Run

_TOLERANCE = 1e-6


def search(problem: Problem, run: Run) -> None:
    model, gains = problem.models[0], problem.gains
    unsupported = {
        "any objective but hinf": type(problem.objective) is not Hinf,
        "further limits": bool(problem.limits),
        "several plants": len(problem.models) > 1,
        "sampled plants": problem.sampled,
        "fixed or bounded gains": gains.bounded or gains.fixed.any(),
        "D22 together with a mask": model.has_feedthrough or model.offset.any(),
    }
    for feature in (feature for feature, present in unsupported.items() if present):
        raise InputError(f"method 'slack' does not support {feature}")
    LmiSearch(problem, Algorithm("slack", CCP.openings, _steps), run).restarting()


def _steps(bmi: Bmi, point: Point, goal: Goal, run: Run) -> Iterator[Point]:
    """The condition is sufficient for any M, so M looks ahead along the last step if that pays."""
    if goal.kind != "level":
        yield from CCP.steps(bmi, point, goal, run)
        return
    ahead = None
    while True:  # bounded by the caller, and by the first plain step that brings nothing
        theta = _solve(bmi, point.theta if ahead is None else ahead, run)
        new = None if theta is None else witness(bmi, theta, run)
        if new is not None and new.alpha <= 0 and new.x[0] < point.x[0]:
            point, ahead = new, 2 * new.theta - point.theta
            yield point
        elif ahead is None:
            return
        else:
            ahead = None


def _solve(bmi: Bmi, theta: Matrix, run: Run) -> Matrix | None:
    """The gain with the least level under the condition, with M taken from the gain θ."""
    assert bmi.problem.objective is not None
    gains, plant = bmi.gains, bmi.models[0].seen_by(bmi.problem.objective)
    ncon, nmeas = gains.fixed.shape
    M = gains.gain(theta) @ np.hstack([plant.C2, plant.D21, plant.D22[:, ncon:]])[:nmeas]
    if gains.size == gains.fixed.size:
        P2 = picos.SymmetricVariable("P2", ncon)
    else:  # so that L has the zeros of K: Liu's Remark 6
        P2 = picos.diag(picos.RealVariable("P2", ncon))
    entries, level = picos.RealVariable("L", gains.size), picos.RealVariable("level")
    L = (picos.Constant(gains.rows.T) * entries).reshaped((nmeas, ncon)).T
    program = picos.Problem()
    program.minimize = level
    program.require(slack_condition(plant, P2, L, M, level))
    if run.solver.solve_problem(program, run.budget, _TOLERANCE).x is None:
        return None
    return gains.parameters(np.linalg.solve(P2.np2d, L.np2d))
