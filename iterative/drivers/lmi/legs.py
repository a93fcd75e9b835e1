"""One phase of an LMI driver: its steps, in legs that are ever less regularised."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

from lmisyn.iterative.drivers.run import Run

from .analysis import centred
from .goal import Goal
from .system import Point, System

# Yields ever better points from the given one.
Steps = Callable[[System, Point, Goal, Run], Iterator[Point]]

_LEGS = ((0.1, 1e-2), (0.02, 1e-4), (2e-3, 1e-6), (2e-4, 1e-9))  # thrift, and smoothing of α
_MAX_STEPS = 2000
_WINDOW = 6
_NEGLIGIBLE = 1e-6  # a level, in balanced units


def lower_level(steps: Steps, system: System, point: Point, run: Run) -> Iterator[Point]:
    for thrift, _ in _LEGS:
        # A step that is regularised this much need not be solved more finely.
        goal, start = Goal("level", thrift, max(thrift / 20, 1e-5)), point
        for point in _while_paying(steps(system, start, goal, run), system, goal, thrift):
            yield point
            if point.x[0] < _NEGLIGIBLE:
                return


def lower_alpha(steps: Steps, plain: System, point: Point, run: Run) -> Iterator[Point]:
    for thrift, smoothing in _LEGS:
        system = plain.smoothed(smoothing)
        start = centred(system, replace(point, alpha=system.least_alpha(point)), run)
        point = start = replace(start, alpha=system.least_alpha(start))
        goal = Goal("alpha", thrift * 0.3 * abs(start.alpha))
        for point in _while_paying(steps(system, start, goal, run), system, goal, thrift):
            yield point


def _while_paying(
    points: Iterator[Point], system: System, goal: Goal, thrift: float
) -> Iterator[Point]:
    """The points, until the last few have gained little next to what the thrift costs."""
    scores = []
    for point in islice(points, _MAX_STEPS):
        yield point
        scores.append(goal.score(system, point))
        unit = 1 if goal.kind == "level" else 5 * abs(point.alpha)
        if len(scores) > _WINDOW and scores[-_WINDOW] - scores[-1] < max(thrift / 10, 5e-4) * unit:
            return
