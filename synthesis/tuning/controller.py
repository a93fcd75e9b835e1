"""A tuned controller: its fields in a file, and the one form that is more than a PID."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.pid_response import PidLaw
from lmisyn.synthesis.results.controller import Controller, LinearSystem
from lmisyn.synthesis.results.result import Table
from lmisyn.verify.documents.fields import SIGN


def pid_fields(law: PidLaw) -> dict[str, object]:
    """The ``controller`` of a document."""
    Kp, Ki, Kd = law.gains + 0.0
    return {
        "type": "pid" if Kd.any() else "pi",
        "sign": SIGN,
        **{"Kp": Kp, "Ki": Ki, "Kd": Kd, "tau": law.tau if Kd.any() else None},
        **({} if law.lead_lag is None else {"lead_lag": law.lead_lag}),
        **({} if Ki.any(axis=0).all() else {"integrated": np.flatnonzero(Ki.any(axis=0))}),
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
        lead, alpha = self.lead_lag[0] - self.lead_lag[1], self.lead_lag[1]
        A = np.block([[A, lead * B], [np.zeros((1, len(A))), np.array([[-alpha]])]])
        B, C = np.vstack([B, [[1]]]), np.hstack([C, lead * (D - alpha * Kd)])
        return LinearSystem(A, B, C, D + lead * Kd), Kd
