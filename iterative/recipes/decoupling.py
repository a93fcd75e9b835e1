"""The ideal decoupler, and the PID nearest to it (Wang, Ye, Cai and Hang, section 6.4)."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.pid_response import NoController, PidLaw, pid_terms
from lmisyn.problems.models.transfer import TransferMatrix

from .placement import PlacedLoop, PoleRequest, place
from .reduction import Lags, fitted_lags, time_scales

_NO_PATH = 1e30  # the delay of a zero element
_FITTED_BAND = 1.5  # times the placed poles' frequency


def decoupled_pid(
    G: TransferMatrix, requests: Sequence[PoleRequest], by_step: bool
) -> tuple[list[PlacedLoop], Matrix]:
    """Each decoupled loop's placement, and the PID nearest to decoupler times controllers."""
    gain, loops, columns = G.dc_gain, [], []
    if np.linalg.matrix_rank(gain) < len(gain) or not np.linalg.inv(gain).diagonal().all():
        raise NoController("this pairing has no decoupler, as G(0) or a minor of it is singular")
    for j, asked in enumerate(requests):
        q = DecoupledLoop(G, j)
        model = q.model(2 if asked.form == "oscillatory" else 1, by_step)
        if not (model.a1 or model.delay):
            raise NoController(f"no lag or delay fits the decoupled loop {j}; try the lmi method")
        loops.append(loop := place(model.element, asked))
        columns.append(q.pid(loop.law, _FITTED_BAND * abs(loop.pole), asked.tau))
    return loops, np.stack(columns, axis=2)


class DecoupledLoop:
    """Column ``j`` of the decoupler D, (6.33), and the loop q_jj that G D leaves.

    d_jj is the shortest delay that makes the whole column causal.
    """

    def __init__(self, G: TransferMatrix, j: int) -> None:
        self.G, self.j = G, j
        delays = np.where([[g.is_zero for g in row] for row in G.elements], _NO_PATH, G.delays)
        minors = (np.delete(np.delete(delays, j, 0), i, 1) for i in range(len(delays)))
        cofactor_delays = [minor[linear_sum_assignment(minor)].sum() for minor in minors]
        self.wait = cofactor_delays[j] - min(cofactor_delays)
        self.delay = delays[linear_sum_assignment(delays)].sum() - min(cofactor_delays)

    def column(self, s: Matrix) -> Matrix:
        """d_ij for every input i, along the last axis."""
        inverse = np.linalg.inv(self.G(s))[:, :, self.j]
        return inverse * (np.exp(-self.wait * s) / inverse[:, self.j])[:, None]

    def __call__(self, s: Matrix) -> Matrix:
        return (self.G(s)[:, self.j] * self.column(s)).sum(axis=1)

    def model(self, order: int, by_step: bool) -> Lags:
        """One or two lags and a delay for q_jj, fitted to its step or its frequency response."""
        times = time_scales(*(g for row in self.G.elements for g in row))
        gain = float(self(np.zeros(1))[0].real)
        return fitted_lags(self, gain, times, order, by_step=by_step, least_delay=self.delay)

    def pid(self, controller: PidLaw, speed: float, tau: float | None) -> Matrix:
        """The PID column for d_ij k_jj, (6.34): exact in Ki, least squares up to ``speed``."""
        s = 1j * speed * np.linspace(0.05, 1, 20)
        integral = controller.integral_gain * self.column(np.zeros(1))[0].real
        rest = self.column(s) * controller(s)[:, None] - integral / s[:, None]
        terms = pid_terms(s, tau)[:, ::2]
        Kp, Kd = np.linalg.lstsq(
            np.vstack([terms.real, terms.imag]), np.vstack([rest.real, rest.imag]), rcond=None
        )[0]
        return np.array([Kp, integral, Kd])
