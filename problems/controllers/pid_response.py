"""PID gains as one array ``[Kp, Ki, Kd]``, and their transfer function."""

from collections.abc import Callable

import numpy as np

from lmisyn.problems.arrays import Matrix

# A function of complex points, with its values along the first axis.
Response = Callable[[Matrix], Matrix]


def pid_terms(s: Matrix, tau: float | None) -> Matrix:
    """1, 1/s and s/(tau s + 1), along the last axis."""
    return np.stack([np.ones_like(s), 1 / s, s / ((tau or 0) * s + 1)], axis=-1)


def pid_response(gains: Matrix, s: Matrix, tau: float | None) -> Matrix:
    """Kp + Ki/s + Kd s/(tau s + 1)."""
    return np.tensordot(pid_terms(s, tau), gains, 1)
