"""The default driver: many descents on the true objective, and LMI steps where they help.

Cone complementarity is asked for a start when the descents cannot stabilise. Convex-concave steps
finish the job when the objective has no formula of its own, as with a hull or a user's template.
"""

import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from lmisyn.iterative.budget import OutOfTime
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.problem import Problem

from .descent.explore import Expedition
from .descent.merit import FLOOR
from .descent.terms import Terms
from .run import Candidate, Run, Standing, Stop, StopReason

_MAX_STARTS = 2000
_NEWS = 1e-3  # a smaller gain in merit is the same optimum again
_CONE_EVERY = 16  # fruitless starts
_CONE_STATES = 30
_GRACE_SECONDS = 0.3


def search(problem: Problem, run: Run) -> None:
    if Terms(problem).exact:
        _descents(problem, run)
    else:
        _descents_then_steps(problem, run)


def _descents(problem: Problem, run: Run) -> None:
    """Start after start, until many in a row have brought nothing."""
    minimising = Terms(problem).has_level or problem.fastest
    record, last_news, agreeing = None, 0, 0
    for done, (fresh, found) in enumerate(_expeditions(problem, run), start=1):
        assert run.best is not None
        if run.improved_on(record, _NEWS):
            record, last_news, agreeing = run.best, done, 0
        same = found.standing is run.best.standing and found.merit < run.best.merit + _NEWS
        agreeing += fresh and same
        if (run.feasible and not minimising) or not problem.gains.size:
            return
        patience = (24 if agreeing >= 5 else 48) + 2 * problem.gains.size if run.feasible else 150
        if done - last_news >= patience + last_news or done >= _MAX_STARTS:
            return
        if run.feasible and run.best.value is not None and 0 <= run.best.value < 10 * FLOOR:
            return


def _expeditions(problem: Problem, run: Run) -> Iterator[tuple[bool, Candidate]]:
    """For each finished search, whether it started afresh, and what it found.

    A search knows the best of all but the last few before it, however quick those were. So the
    result does not depend on timing, and is the same for one job as for two.
    """
    pending: deque[tuple[Expedition, Future[Any] | None]] = deque()
    try:
        for index in count():
            start = None if index else run.start
            if run.best and run.best.standing is Standing.UNSTABLE and not index % _CONE_EVERY:
                start = _cone_start(problem, run, index)
            task, future = Expedition(problem, run.seed, index, run.best, start), None
            if run.executor is not None and index:  # the first runs here while workers start
                with suppress(BrokenExecutor):
                    future = run.executor.submit(task.outcome, run.budget.remaining, time.time())
            pending.append((task, future))
            if len(pending) >= max(2, run.jobs):
                task, future = pending.popleft()
                yield task.is_fresh, _finish(task, future, run)
    except OutOfTime:
        for _, future in pending:  # these have run out of time as well
            if (found := _result(future, _GRACE_SECONDS)[0]) is not None:
                run.keep(found)
        raise


def _finish(task: Expedition, future: Future[Any] | None, run: Run) -> Candidate:
    """Offer what a search finds. If no worker has done it, it is done here."""
    found, iterations = _result(future, run.budget.remaining + _GRACE_SECONDS)
    if found is not None:
        run.offer(found, "descend", iterations)
        return found
    for stage, found in task.steps(run.budget):
        run.offer(found, stage)
    return found


def _result(future: Future[Any] | None, seconds: float) -> tuple[Any, int]:
    if future is not None:
        with suppress(Exception):  # each executor has its own errors for a lost or late task
            found, iterations = future.result(seconds)
            return found, iterations
    return None, 0


def _cone_start(problem: Problem, run: Run, index: int) -> Matrix | None:
    """The best gain of one cone-complementarity search, if the plant is small enough for it."""
    if problem.states > _CONE_STATES:
        return None
    from .ccl import CCL
    from .lmi.phases import Phases
    from .lmi.system import TooLarge

    side = replace(
        run, best=None, target=None, max_iterations=25, iterations=0, report=lambda *_: None
    )
    rng = None if index == _CONE_EVERY else np.random.default_rng([run.seed, index])
    with suppress(TooLarge, np.linalg.LinAlgError, Stop):
        Phases(problem.stability_only(), CCL, side).stabilise(rng, None)
    return None if side.best is None else side.best.theta


def _descents_then_steps(problem: Problem, run: Run) -> None:
    """Descend on what has a formula, and take convex-concave steps from there on everything."""
    from .ccp import CCP
    from .lmi.phases import Phases
    from .lmi.system import TooLarge

    try:
        phases = Phases(problem, CCP, run)
    except TooLarge:
        if any(template._claim()["type"] == "custom" for template in problem.templates):
            raise
        return _descents(problem, run)

    def pass_on(stage: str, best: Candidate) -> None:
        # Until its inequalities hold, a gain ranks above the merely stable and below the feasible.
        standing = max(best.standing, Standing.STABLE)
        merit = best.merit - 1e6 * (best.standing is Standing.FEASIBLE)
        run.offer(Candidate(standing, merit, best.theta), stage, side.iterations - run.iterations)

    budget, steps = run.budget.share(0.25), run.max_iterations / 4
    side = replace(run, budget=budget, max_iterations=steps, target=None, report=pass_on)
    try:
        with suppress(OutOfTime):
            _descents(problem, side)
    except Stop as stop:
        if stop.reason is not StopReason.ITERATION_LIMIT or run.iterations >= run.max_iterations:
            raise
    run.start = None if side.best is None else side.best.theta
    phases.restarting(patience=1)
