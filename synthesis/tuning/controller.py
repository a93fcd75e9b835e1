"""A tuned controller: its fields in a file, and the one form that is more than a PID."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.synthesis.results.controller import Controller, LinearSystem
from lmisyn.synthesis.results.result import Table
from lmisyn.verify.documents.fields import SIGN


def pid_fields(gains: Matrix, tau: float | None, **extra: Any) -> dict[str, Any]:
    """The ``controller`` of a document, from ``[Kp, Ki, Kd]``."""
    Kp, Ki, Kd = gains + 0.0
    if not Ki.any(axis=0).all():
        extra["integrated"] = np.flatnonzero(Ki.any(axis=0))
    return {
        "type": "pid" if Kd.any() else "pi",
        "sign": SIGN,
        **{"Kp": Kp, "Ki": Ki, "Kd": Kd, "tau": tau if Kd.any() else None},
        **{key: value for key, value in extra.items() if value is not None},
    }


@dataclass(frozen=True, eq=False, repr=False)
class LeadLagController(Controller):
    """One PID in series with (s + β)/(s + α), where ``lead_lag`` is (β, α)."""

    lead_lag: Sequence[float] = (1.0, 1.0)

    def tables(self) -> list[Table]:
        return [*super().tables(), Table("In series (s + β)/(s + α)", [self.lead_lag], ["β", "α"])]

    def _gains(self) -> dict[str, Matrix]:
        return {**super()._gains(), "lead_lag": np.array([self.lead_lag])}

    def _parts(self) -> tuple[LinearSystem, Matrix]:
        (A, B, C, D), Kd = super()._parts()
        gap, alpha = self.lead_lag[0] - self.lead_lag[1], self.lead_lag[1]
        A = np.block([[A, gap * B], [np.zeros((1, len(A))), np.array([[-alpha]])]])
        B, C = np.vstack([B, [[1]]]), np.hstack([C, gap * (D - alpha * Kd)])
        return LinearSystem(A, B, C, D + gap * Kd), Kd
