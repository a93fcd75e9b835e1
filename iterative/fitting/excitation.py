"""What kind of test a log holds, and whether its inputs can identify anything."""

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.problems.models.log import Log

from .problem import Regression

# Inputs whose moves differ by less than this share of their variance count as moving together.
_LEAST_INDEPENDENCE = 1e-4
_MOVE, _RETREAT = 0.2, 0.25  # the shares of an input's range that count as leaving and returning
_TREND = 20  # noise variances, for its two parameters
_FLAT = 1e-4  # of the output's range


def require_excitation(log: Log) -> None:
    """Refuse inputs that never move, move too late, or only move together."""
    u = (log.u - log.before).T
    for name, signal in zip(log.inputs, u, strict=True):
        if not signal.any():
            raise InputError(
                f"input {name!r} never changes, so the test cannot show its effect. Move it or "
                "leave it out with --inputs; if it stepped just before the first row, give its "
                "earlier level with --input-before"
            )
        if not signal[:-5].any():
            raise InputError(f"input {name!r} first moves in the last rows; log its response too")
    for j, name in enumerate(log.inputs):
        earlier = Regression(u[:j])
        if np.sum(earlier.remainder(u[j]) ** 2) < _LEAST_INDEPENDENCE * np.sum(u[j] ** 2):
            shares = np.abs(earlier.weights(u[j])) * np.linalg.norm(u[:j], axis=1)
            raise InputError(
                f"inputs {log.inputs[np.argmax(shares)]!r} and {name!r} move together, so the test "
                "cannot tell their effects apart; switch them at different times"
            )
    for name, signal in zip(log.outputs, log.y.T, strict=True):
        if np.ptp(signal) == 0:
            raise InputError(f"output {name!r} never changes, so there is no response to identify")


def first_move(u: Matrix) -> int:
    """The first sample at which any input (a row of ``u``) has clearly left zero."""
    size = np.abs(u)
    return int(np.argmax(np.any(size > _MOVE * size.max(axis=1, keepdims=True), axis=0)))


def is_step_test(u: Matrix) -> bool:
    """Whether every input moves one way only, so that nothing in the test repeats."""
    retreats = (np.maximum.accumulate(x.clip(min=0), axis=1) - x for x in (u, -u))
    retreat = np.min([x.max(axis=1) for x in retreats], axis=0)
    return bool(np.all(retreat <= _RETREAT * np.abs(u).max(axis=1)))


def is_still(y: Matrix, samples: int) -> bool:
    """Whether the first ``samples`` of ``y`` show no trend beyond their noise."""
    if samples < 5:
        return True
    head = y[:samples] - y[:samples].mean()
    noise = Regression(np.vander(np.linspace(-1, 1, samples), 3).T).remainder(head)
    trend = head @ head - noise @ noise
    return bool(
        trend <= _TREND * (noise @ noise) / (samples - 3) or np.ptp(head) < _FLAT * np.ptp(y)
    )
