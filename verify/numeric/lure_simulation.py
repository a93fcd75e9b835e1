"""Integrate a master and its slave together."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import odeint

from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.documents.synchronisation import MasterSlave
from lmisyn.verify.exact.matrix import Exact

_RELATIVE_ERROR, _ABSOLUTE_ERROR = 1e-9, 1e-12  # of a step; the second is relative to the start
_SLACK, _NOISE = 1e-3, 1e-7  # what those add up to over a run, generously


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
    pair: MasterSlave,
    master: Matrix,
    slave: Matrix,
    time: Matrix,
    nonlinearity: Callable[[Matrix], ArrayLike] | None = None,
    max_steps: int = 5000,
) -> Trajectories | None:
    """The motion from these states, or None if it takes over ``max_steps`` between two times.

    σ is by default Chua's: the sector's slope between −1 and 1, and flat beyond. The error is
    integrated in place of the slave, so that it stays accurate as it vanishes.
    """
    n = len(master)
    sigma = nonlinearity or (lambda signal: pair.sector * np.clip(signal, -1, 1))
    solve = (Exact.eye(n) + Exact(pair.Kd) @ Exact(pair.H)).inverse().to_float()

    def motion(state: Matrix, _: float) -> Matrix:
        x, e, z = state[:n], state[n : 2 * n], state[2 * n :]
        driven = np.asarray(sigma(pair.C @ x))
        free = pair.A @ e + pair.B @ (driven - sigma(pair.C @ (x - e)))
        rate = solve @ (free - pair.Kp @ (pair.H @ e) - pair.Ki @ z)
        return np.concatenate([pair.A @ x + pair.B @ driven, rate, pair.H @ e])

    start = np.concatenate([master, master - slave, np.zeros(len(pair.H))])
    floor = _ABSOLUTE_ERROR * (np.abs(start).max() or 1)
    with warnings.catch_warnings(action="ignore"):
        states, report = odeint(
            motion,
            start,
            time,
            rtol=_RELATIVE_ERROR,
            atol=floor,
            mxstep=max_steps,
            full_output=True,
        )
    if report["message"] != "Integration successful." or not np.isfinite(states).all():
        return None
    x, e, z = np.hsplit(states, [n, 2 * n])
    rates = np.array([motion(state, 0)[n : 2 * n] for state in states])
    u = (e @ pair.H.T) @ pair.Kp.T + z @ pair.Ki.T + (rates @ pair.H.T) @ pair.Kd.T
    return Trajectories(time, x, e, z, u)


def obeys_rate(pair: MasterSlave, P: Matrix, decay: float, edge: float) -> bool | None:
    """Whether Xᵀ P X falls at ``decay`` across the kinks of Chua's σ; None if no run finishes.

    The run lasts a few time constants of the master, or of the error on the sector's ``edge``.
    """
    start = np.linalg.pinv(pair.C) @ np.ones(len(pair.C))
    slopes = [pair.A, pair.A + pair.B * pair.sector @ pair.C]
    if not (np.isfinite(slopes).all() and np.isfinite(start).all() and edge > 0):
        return None
    duration = min(10 / np.abs(np.linalg.eigvals(slopes)).max(), 4 / edge)
    start = start if start.any() else np.ones(len(start))
    run = simulate(pair, start / 2, -2 * start, np.linspace(0, duration, 21), max_steps=500)
    if run is None:
        return None
    X = np.hstack([run.error, run.integral]) if pair.integrates else run.error
    V = np.einsum("ti,ij,tj->t", X, P, X)
    noise = np.abs(P).sum() * (_NOISE * np.abs(X).max()) ** 2
    return not np.any((1 + _SLACK) * V[0] * np.exp(-2 * decay * run.time) + noise < V)
