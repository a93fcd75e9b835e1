"""Exact responses of delayed lags to an input that is held between samples."""

import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter

from lmisyn.problems.arrays import Matrix


def lag_responses(poles: Matrix, u: Matrix, dt: float, delay: float = 0.0) -> Matrix:
    """Row k is the response of sᵏ e^(−delay s) / ∏(s − pole) to ``u``, from rest.

    The poles are chained one by one. That stays accurate for repeated poles and for sampling far
    faster than the plant, where a single high-order difference equation does not.
    """
    n = len(poles)
    poles = poles if np.iscomplex(poles).any() else poles.real
    # Time is counted in samples. The held input is state 0, and drives the chain.
    A = np.diag(np.r_[0, poles * dt]) + np.eye(n + 1, k=-1)
    advance = expm(A)
    states = np.empty((n + 1, len(u)), dtype=A.dtype)
    states[0] = u + 1e-150  # a state that decays to zero would turn denormal, which is slow
    for k in range(1, n + 1):
        states[k] = lfilter([0, 1], [1, -advance[k, k]], advance[k, :k] @ states[:k])
    readout = np.array([np.linalg.matrix_power(A, k)[n] * dt ** (n - k) for k in range(n)])
    shift = int(np.ceil(delay / dt))
    if delay:
        readout = readout @ expm(A * (shift - delay / dt))
    responses = np.zeros((n, len(u)))
    responses[:, shift:] = (readout @ states[:, : max(len(u) - shift, 0)]).real
    return responses
