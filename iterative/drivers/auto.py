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

import numpy as np

from lmisyn.iterative.budget import OutOfTime
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.problem import Problem
from lmisyn.problems.templates.requirements import is_custom

from . import convex
from .descent.local import LocalSearch
from .descent.stopping import StoppingRule
from .descent.terms import Terms
from .run import Candidate, Run, Standing, Stop, StopReason

_Pending = Future[tuple[Candidate | None, int]] | None

_CONE_EVERY, _CONE_STEPS, _CONE_STATES = 16, 25, 30  # fruitless starts; at most; at most
_GRACE_SECONDS = 0.3  # for a worker to hand in what it has
_DESCENT_SHARE = 0.25  # of the budget, where LMI steps follow
_HEAD_START = 1e6  # in merit, of a gain that meets all that descent can measure


def search(problem: Problem, run: Run) -> None:
    if Terms(problem).exact:
        _descents(problem, run)
    else:
        _descents_then_steps(problem, run)


def _descents(problem: Problem, run: Run) -> None:
    """Start after start, until more are unlikely to pay."""
    minimising, rule = Terms(problem).minimising, StoppingRule(problem.gains.size, run.lower_bound)
    if convex.search(problem, run) and not (run.exhaustive and minimising):
        return
    for fresh, found in _local_searches(problem, run):
        assert run.best is not None
        if (run.feasible and not minimising) or not problem.gains.size:
            return
        if not run.exhaustive and rule.is_met_after(found, fresh, run.best):
            return


def _local_searches(problem: Problem, run: Run) -> Iterator[tuple[bool, Candidate]]:
    """For each finished search, whether it started afresh, and what it found.

    A search knows the best of all but the last few before it, however quick those were. So the
    result does not depend on timing, and is the same for one job as for two.
    """
    pending: deque[tuple[LocalSearch, _Pending]] = deque()
    try:
        for index in count():
            start = None if index else run.start
            if run.best and run.best.standing is Standing.UNSTABLE and not index % _CONE_EVERY:
                start = _cone_start(problem, run, index)
            task, future = LocalSearch(problem, run.seed, index, run.best, start), None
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


def _finish(task: LocalSearch, future: _Pending, run: Run) -> Candidate:
    """Offer what a search finds. If no worker has done it, it is done here."""
    found, iterations = _result(future, run.budget.remaining + _GRACE_SECONDS)
    if found is not None:
        run.offer(found, "descend", iterations)
        return found
    for stage, found in task.steps(run.budget):
        run.offer(found, stage)
    assert found is not None
    return found


def _result(future: _Pending, seconds: float) -> tuple[Candidate | None, int]:
    if future is not None:
        with suppress(Exception):  # each executor has its own errors for a lost or late task
            return future.result(seconds)
    return None, 0


def _cone_start(problem: Problem, run: Run, index: int) -> Matrix | None:
    """The best gain of one cone-complementarity search, if the plant is small enough for it."""
    if problem.states > _CONE_STATES:
        return None
    from .ccl import CCL
    from .lmi.bmi import TooLarge
    from .lmi.phases import LmiSearch

    side = Run(run.budget, run.solver, max_iterations=_CONE_STEPS)
    rng = None if index == _CONE_EVERY else np.random.default_rng([run.seed, index])
    with suppress(TooLarge, np.linalg.LinAlgError, Stop):
        LmiSearch(problem.stability_only(), CCL, side).stabilise(rng, None)
    return None if side.best is None else side.best.theta


def _descents_then_steps(problem: Problem, run: Run) -> None:
    """Descend on what has a formula, and take convex-concave steps from there on everything."""
    from .ccp import CCP
    from .lmi.bmi import TooLarge
    from .lmi.phases import LmiSearch

    try:
        lmis = LmiSearch(problem, CCP, run)
    except TooLarge:
        if any(map(is_custom, problem.templates)):
            raise
        return _descents(problem, run)

    def pass_on(stage: str, best: Candidate) -> None:
        # Until its inequalities hold, a gain ranks above the merely stable and below the feasible.
        standing = max(best.standing, Standing.STABLE)
        merit = best.merit - _HEAD_START * (best.standing is Standing.FEASIBLE)
        run.offer(Candidate(standing, merit, best.theta), stage, side.iterations - run.iterations)

    budget, steps = run.budget.share(_DESCENT_SHARE), run.max_iterations * _DESCENT_SHARE
    side = replace(run, budget=budget, max_iterations=steps, target=None, report=pass_on)
    try:
        with suppress(OutOfTime):
            _descents(problem, side)
    except Stop as stop:
        if stop.reason is not StopReason.ITERATION_LIMIT or run.iterations >= run.max_iterations:
            raise
    run.start = None if side.best is None else side.best.theta
    lmis.restarting(patience=1)
