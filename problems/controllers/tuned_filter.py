"""A PD or PID controller whose derivative filter times are searched for with its gains."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.linalg

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.models.plant import Plant

from .gains import GainSpace
from .pid import Pid, filter_times
from .structure import ControllerOptions

_FASTER = 10  # than the plant's typical pole: where the search for the filter's rate starts
_SLOWEST = 1e-4  # of that rate; at zero the filter would be an integrator
_INTEGRATOR = 1e-8  # a pole beside the fastest


@dataclass(frozen=True)
class TunedFilterPid(Pid):
    """The derivative is d = (y − xf)/τ₀ + v, and v = N (y − xf) is a further diagonal gain.

    So 1/τ = 1/τ₀ + N, and Kd keeps its meaning, as do any limits on it. When sampled, each τ
    stands for τ + dt.
    """

    dt: float = 0.0

    rules_out_gain_error = 'tau="tune"'

    @classmethod
    def from_options(cls, plant: Plant, options: ControllerOptions) -> Self | None:
        if not (isinstance(options.tau, str) and options.tau == "tune"):
            return None
        dt = plant.dt or 0.0
        pid = super().from_options(plant, replace(options, tau=max(_pace(plant) / _FASTER, dt)))
        return pid and replace(pid, dt=dt)

    @property
    def _rates(self) -> Matrix:
        return 1 / (np.asarray(self.tau) + self.dt)

    @property
    def parameters(self) -> GainSpace:
        own, fastest = np.eye(self.nmeas) > 0, 1 / self.dt if self.dt else np.inf
        lower = np.where(own, (_SLOWEST - 1) * self._rates, -np.inf)
        upper = np.where(own, fastest - self._rates, np.inf)
        return GainSpace.of(np.where(own, np.nan, 0.0), lower, upper)

    def parameters_of(self, controller: Mapping[str, Any]) -> Matrix:
        if controller.get("tau") is None:
            return super().parameters_of(controller)
        tau = filter_times(controller["tau"], self.nmeas, least=-self.dt)
        return np.diag(1 / (tau + self.dt) - self._rates)

    def augment(self, plant: Plant) -> Plant:
        p, count = super().augment(plant), self.nmeas
        drive, lag = np.zeros((p.states, count)), 1 / self._rates[:, None]
        drive[plant.states : plant.states + count] = np.eye(count) * (self.dt or 1.0)
        D22 = np.hstack([p.D22, np.eye(p.nmeas, count, count - p.nmeas)])
        return p.replace(
            B2=np.hstack([p.B2, drive]),
            D12=np.pad(p.D12, [(0, 0), (0, count)]),
            C2=np.vstack([p.C2, lag * p.C2[-count:]]),
            D21=np.vstack([p.D21, lag * p.D21[-count:]]),
            D22=np.vstack([D22, np.pad(lag * p.D22[-count:], [(0, 0), (0, count)])]),
        )

    def with_parameters(self, N: Matrix) -> Self:
        return replace(self, tau=np.maximum(1 / (self._rates + N.diagonal()) - self.dt, 0))


def _pace(plant: Plant) -> float:
    """The geometric mean of the plant's time constants, leaving out integrators."""
    poles = scipy.linalg.eigvals(plant.A, plant.E)
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = np.abs(np.log(poles) / plant.dt if plant.dt else poles)
    rates = rates[np.isfinite(rates)]
    rates = rates[rates > _INTEGRATOR * rates.max(initial=0)]
    return float(np.exp(-np.log(rates).mean())) if rates.size else 1.0
