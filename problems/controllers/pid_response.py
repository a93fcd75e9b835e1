"""PID gains as one array ``[Kp, Ki, Kd]``, and their transfer function."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lmisyn.problems.arrays import Matrix

# A function of complex points, with its values along the first axis.
Response = Callable[[Matrix], Matrix]


class NoController(Exception):
    """A tuning method has no controller to deliver. The message says why."""


def pid_terms(s: Matrix, tau: float | None) -> Matrix:
    """1, 1/s and s/(tau s + 1), along the last axis."""
    return np.stack([np.ones_like(s), 1 / s, s / ((tau or 0) * s + 1)], axis=-1)


@dataclass(frozen=True)
class PidLaw:
    """Kp + Ki/s + Kd s/(tau s + 1), times (s + β)/(s + α) if ``lead_lag`` = (β, α)."""

    gains: Matrix
    tau: float | None = None
    lead_lag: tuple[float, float] | None = None

    def __call__(self, s: Matrix) -> Matrix:
        terms = pid_terms(s, self.tau)
        if self.lead_lag is not None:
            terms *= ((s + self.lead_lag[0]) / (s + self.lead_lag[1]))[..., None]
        return np.tensordot(terms, self.gains, 1)

    @property
    def integral_gain(self) -> Matrix:
        """The limit of s K(s) at s = 0."""
        zero, pole = self.lead_lag or (1, 1)
        return self.gains[1] * zero / pole
