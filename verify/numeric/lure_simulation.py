"""Integrate a master and its slave together."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint

from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.lure import Pair


@dataclass(frozen=True)
class Trajectories:
    """One row for each ``time``. ``error`` is master − slave, and ``integral`` is ∫(y − ŷ)."""

    time: Matrix
    master: Matrix
    error: Matrix
    integral: Matrix
    input: Matrix

    @property
    def slave(self) -> Matrix:
        return self.master - self.error


def simulate(
    pair: Pair,
    master: Matrix,
    slave: Matrix,
    time: Matrix,
    nonlinearity: Callable[[Matrix], Matrix] | None = None,
    max_steps: int = 5000,
) -> Trajectories | None:
    """The motion from these states, or None if it takes over ``max_steps`` between two times.

    σ is by default Chua's: the sector's slope between −1 and 1, and flat beyond. The error is
    integrated in place of the slave, so that it stays accurate as it vanishes.
    """
    system, n = pair.system, len(master)
    sigma = nonlinearity or (lambda signal: system.sector * np.clip(signal, -1, 1))
    solve = pair.lead.inverse().to_float()

    def motion(state: Matrix, _: float) -> Matrix:
        x, e, z = state[:n], state[n : 2 * n], state[2 * n :]
        driven = sigma(system.C @ x)
        free = system.A @ e + system.B @ (driven - sigma(system.C @ (x - e)))
        rate = solve @ (free - pair.Kp @ (system.H @ e) - pair.Ki @ z)
        return np.concatenate([system.A @ x + system.B @ driven, rate, system.H @ e])

    start = np.concatenate([master, master - slave, np.zeros(len(system.H))])
    floor = 1e-12 * (np.abs(start).max() or 1)
    with warnings.catch_warnings(action="ignore"):
        states, report = odeint(
            motion, start, time, rtol=1e-9, atol=floor, mxstep=max_steps, full_output=True
        )
    if report["message"] != "Integration successful." or not np.isfinite(states).all():
        return None
    x, e, z = np.hsplit(states, [n, 2 * n])
    rates = np.array([motion(state, 0)[n : 2 * n] for state in states])
    u = (e @ system.H.T) @ pair.Kp.T + z @ pair.Ki.T + (rates @ system.H.T) @ pair.Kd.T
    return Trajectories(time, x, e, z, u)
