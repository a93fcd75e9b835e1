"""With the gain frozen, the inequalities are LMIs: find their other variables."""

import math
from dataclasses import replace

import numpy as np

from lmisyn.iterative.drivers.descent.gramians import lyapunov_solver
from lmisyn.iterative.drivers.descent.loop import Loop
from lmisyn.iterative.drivers.descent.measures import norm_of
from lmisyn.iterative.drivers.run import Run
from lmisyn.problems.arrays import Matrix

from .goal import CENTRE, LEVEL, Goal
from .step import Frozen, Step
from .system import Point, System

_RECENTRINGS = 3
_AMPLE = 100.0  # while limits are missed, the level is held at this multiple of its guess


def lyapunov_point(system: System, theta: Matrix) -> Point:
    """A point from Lyapunov equations of the loops, shifted to be stable if they are not."""
    K, Ps = system.gains.gain(theta), []
    for model in system.models:
        loop = Loop(model, K)
        shift = max(0.0, loop.abscissa + 0.3 * abs(loop.abscissa) + 0.02 * (loop.abscissa >= 0))
        A = loop.A / (1 + shift) if loop.sampled else loop.A - shift * np.eye(loop.n)
        Ps.append(lyapunov_solver(A, loop.sampled)(np.eye(loop.n), True))
    count = len(system.lyapunov)
    Ps = [np.mean(Ps, axis=0).copy()] if system.problem.coupling != "separate" else Ps
    point = system.point(Ps * (count // len(Ps)), theta)
    if system.has_level:
        point.x[0] = 3 * _nominal_level(system, K) + 1e-4
    return point


def _nominal_level(system: System, K: Matrix) -> float:
    assert system.problem.objective is not None
    levels = []
    for model in system.models:
        norm = norm_of(system.problem.objective, model)
        levels.append(1.0 if norm is None else norm(Loop(model, K), np.zeros(0), math.inf)[0])
    return max(levels)


def centred(system: System, point: Point, run: Run) -> Point:
    """The point with its witness moved away from every boundary, at the same gain, level and α."""
    outcome = Step(system, point, CENTRE, Frozen.GAIN).solve(run)
    return point if outcome is None else outcome.point


def witness(system: System, theta: Matrix, run: Run) -> Point | None:
    """A point for the stabilising gain θ: one that holds, or else one that holds once relaxed."""
    point = lyapunov_point(system, theta)
    for attempt in range(_RECENTRINGS):
        point = centred(system, point, run)
        if system.holds(point):
            return lowest_level(system, point, run) if system.has_level else point
        if system.has_level and not attempt:
            point.x[0] *= _AMPLE
    for alpha in (0.3, 10.0, 1e3):
        if (least := system.least_alpha(point)) < math.inf:
            return replace(point, alpha=least)
        point = centred(system, replace(point, alpha=alpha), run)
    return None


def lowest_level(system: System, point: Point, run: Run) -> Point:
    """The point with the least level that its gain allows, or else the point itself."""
    for _ in range(_RECENTRINGS):
        outcome = Step(system, point, LEVEL, Frozen.GAIN).solve(run)
        if outcome is None or not system.holds(outcome.point):
            break
        settled, point = outcome.point.x[0] > 0.2 * point.x[0], outcome.point
        if settled:
            break
    return point


def settled(system: System, point: Point, goal: Goal, run: Run) -> Point | None:
    """A step's point, checked. A step is only approximate if D22 makes the loop rational in K."""
    if goal.kind == "alpha":
        alpha = system.least_alpha(point)
        return replace(point, alpha=alpha) if alpha < math.inf else None
    if system.holds(point):
        return point
    try:
        outcome = Step(system, point, goal, Frozen.GAIN).solve(run)
    except np.linalg.LinAlgError:
        return None
    return outcome.point if outcome is not None and system.holds(outcome.point) else None
