"""With the gain frozen, the inequalities are LMIs: find their other variables."""

import math
from dataclasses import replace

import numpy as np

from lmisyn.iterative.drivers.descent.starts import random_gain
from lmisyn.iterative.drivers.descent.terms import nominal_level
from lmisyn.iterative.drivers.run import Run
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.model import ModelLoop
from lmisyn.problems.templates import Hinf, Template
from lmisyn.problems.templates.measuring import Gramians

from .bmi import Bmi, Point
from .step import CENTRE, LEVEL, Frozen, Goal, Optimum, Step

_LEAD, _LEAST_LEAD = 0.3, 0.02  # of the shift on an unstable pole: relative, and absolute
_GUESS, _LEAST_GUESS = 3, 1e-4  # the first level is this multiple of the nominal one, plus this
_AMPLE = 100.0  # while limits are missed, the level is held at this multiple of its guess
_RECENTRINGS = 3
_RELAXATIONS = (0.3, 10.0, 1e3)  # values of α to try, if the inequalities do not hold without
_FRESH_RELAXATIONS = (0.03, 0.3, 3.0, 30.0, 1e3)
_SHORTER = (0.5, 0.2, 0.05)  # shares of a step that is only approximate
_SETTLED = 0.2  # a level that falls below this share was sought in poor coordinates


def first_gain(bmi: Bmi, rng: np.random.Generator | None) -> Matrix:
    """At random; or else zero, or the gain that frees an impulsive plant of its impulses."""
    return random_gain(bmi.gains, rng) if rng else bmi.gains.parameters(bmi.reduced[0].offset)


def lyapunov_point(bmi: Bmi, theta: Matrix) -> Point:
    """A point from Lyapunov equations of the loops, shifted to be stable if they are not."""
    loops, Ps = [ModelLoop(model, bmi.gains.gain(theta)) for model in bmi.reduced], []
    for loop in loops:
        shift = loop.abscissa + _LEAD * loop.abscissa + _LEAST_LEAD if loop.abscissa >= 0 else 0.0
        Ps.append(Gramians(loop.shifted(shift), loop.sampled).solve(np.eye(loop.n), dual=True))
    Ps = Ps if bmi.problem.coupling == "separate" else [np.mean(Ps, axis=0)]
    point = bmi.point(Ps * (len(bmi.lyapunov) // len(Ps)), theta)
    if (objective := bmi.problem.objective) is not None:
        point.x[0] = _GUESS * max(_guess(objective, loop) for loop in loops) + _LEAST_GUESS
    return point


def _guess(template: Template, loop: ModelLoop) -> float:
    """The nominal level. A template with no formula is in the user's units: try the H∞ norm."""
    if template._measure() is None and loop.abscissa < 0 and loop.seen_by(template).blocks[3].size:
        return max(1.0, nominal_level(Hinf(inputs=template.inputs, outputs=template.outputs), loop))
    return nominal_level(template, loop)


def centred(bmi: Bmi, point: Point, run: Run) -> Point:
    """The point with its witness moved away from every boundary, at the same gain, level and α."""
    optimum = Step(bmi, point, CENTRE, Frozen.GAIN).solve(run)
    return point if optimum is None else optimum.point


def witness(bmi: Bmi, theta: Matrix, run: Run) -> Point | None:
    """A point for the stabilising gain θ: one that holds, or else one that holds once relaxed."""
    point = lyapunov_point(bmi, theta)
    for attempt in range(_RECENTRINGS):
        point = centred(bmi, point, run)
        if bmi.holds(point):
            return lowest_level(bmi, point, run) if bmi.has_level else point
        if bmi.has_level and not attempt:
            point.x[0] *= _AMPLE
    if any(template._measure() is None for template in bmi.problem.templates):
        return _relaxed_afresh(bmi, theta, run)
    for alpha in _RELAXATIONS:
        if (least := bmi.least_alpha(point)) < math.inf:
            return replace(point, alpha=least)
        point = centred(bmi, replace(point, alpha=alpha), run)
    return None


def _relaxed_afresh(bmi: Bmi, theta: Matrix, run: Run) -> Point | None:
    """Centring inequalities that cannot hold shrinks their variables to noise, so start anew."""
    start, best = lyapunov_point(bmi, theta), None
    start.x[: bmi.has_level] *= _AMPLE
    for alpha in _FRESH_RELAXATIONS:
        point = centred(bmi, centred(bmi, replace(start, alpha=alpha), run), run)
        if (least := bmi.least_alpha(point)) < (best.alpha if best else math.inf):
            best = replace(point, alpha=least)
        if least <= alpha:
            return replace(point, alpha=least)
    return best


def lowest_level(bmi: Bmi, point: Point, run: Run, goal: Goal = LEVEL) -> Point:
    """The point with the least level that its gain allows, or else the point itself."""
    for _ in range(_RECENTRINGS):
        optimum = Step(bmi, point, goal, Frozen.GAIN).solve(run)
        if optimum is None or not bmi.holds(optimum.point):
            break
        settled, point = optimum.point.x[0] > _SETTLED * point.x[0], optimum.point
        if settled:
            break
    return point


def checked(bmi: Bmi, optimum: Optimum | None, goal: Goal, run: Run) -> Point | None:
    """A step's point, if it holds. A step is approximate if D22 makes the loop rational in K."""
    if optimum is None:
        return None
    point = optimum.point
    if goal.kind == "alpha":
        points, start = [point], optimum.around
        if start is not None and any(model.has_feedthrough for model in bmi.models):
            dx, dtheta = point.x - start.x, point.theta - start.theta
            points += [Point(start.x + t * dx, start.theta + t * dtheta) for t in _SHORTER]
        best = min((replace(p, alpha=bmi.least_alpha(p)) for p in points), key=lambda p: p.alpha)
        return best if best.alpha < math.inf else None
    if bmi.holds(point):
        return point
    try:
        optimum = Step(bmi, point, goal, Frozen.GAIN).solve(run)
    except np.linalg.LinAlgError:
        return None
    return optimum.point if optimum is not None and bmi.holds(optimum.point) else None
