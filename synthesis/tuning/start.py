"""A stabilising PID, from which the ``lmi`` method starts."""

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.drivers.loop_shaping.problem import PidProblem
from lmisyn.iterative.drivers.loop_shaping.restriction import slow_integral_start
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.models.plant import Plant
from lmisyn.problems.models.transfer import TransferMatrix
from lmisyn.synthesis.results.output import plain
from lmisyn.verify.numeric.process.loop import Loop

from .controller import pid_fields
from .process import Process

_PADE_ORDERS = (2, 5)


class NoController(Exception):
    """There is no controller to deliver. The message says why."""


def stabilising_start(process: Process, problem: PidProblem, budget: Budget, seed: int) -> Matrix:
    """Slow integral action for a stable plant; for any other, a design on its Padé model."""
    if process.stable:
        start = slow_integral_start(problem)
        if start is None:
            raise NoController("No slow integral action is stable with this pairing; try another.")
        return start
    for order in _PADE_ORDERS:
        model = process.model
        model = model.realise(order) if isinstance(model, TransferMatrix) else model
        start = _designed(model, problem, budget.share(0.4), seed)
        if Loop(process.document, plain(pid_fields(start, problem.tau))).stability().passed:
            return start
    raise NoController("The PID that stabilises the Padé model fails on the true delays.")


def _designed(model: Plant, problem: PidProblem, budget: Budget, seed: int) -> Matrix:
    from lmisyn.synthesis.design import design  # slow to import, and stable plants do without it

    derivative = problem.free[2].any()
    result = design(
        model,
        "stabilize",
        controller="pid" if derivative else "pi",
        tau=problem.tau if derivative else None,
        pattern={"mask": problem.free[0]},
        time_limit=max(budget.remaining, 0.01),
        seed=seed,
    )
    if not result.ok or result.controller is None:
        raise NoController(" ".join([f"No stabilising start: {result.claim}.", *result.notes]))
    pid = result.controller
    return -np.array([pid.Kp, pid.Ki, pid.Kd]) * problem.free  # design's law is u = +K y
