"""Simulations that confirm the norms by another route: in time, with no eigenvalue or solve.

Time doubles at each step, so a loop whose time scales span 2ᵏ takes about k steps.
"""

from collections.abc import Iterator

import numpy as np

from lmisyn.verify.documents.fields import Matrix

from .norms import System
from .norms.peak import stretches, unit_rows, worst_direction

_DOUBLINGS = 110
_SETTLED, _BLOWN_UP = 1e-9, 1e100
_FIRST_STEP = 2.0**-12  # times ‖A‖: short enough for a few terms of a series


def _first_step(A: Matrix) -> tuple[float, Matrix]:
    """A short step h, and ∫₀ʰ exp(At) dt."""
    h = _FIRST_STEP / (np.abs(A).sum(axis=0).max(initial=0) or 1.0)
    series = identity = np.eye(len(A))
    for k in (5, 4, 3, 2):
        series = identity + (h / k) * A @ series
    return h, h * series


def _doublings(change: Matrix) -> Iterator[Matrix]:
    """Φ − I over 1, 2, 4... steps, until Φ has settled or blown up.

    Φ − I keeps the digits of slow modes, which Φ itself would round away.
    """
    identity = np.eye(len(change))
    for _ in range(_DOUBLINGS):
        yield change
        if not _SETTLED < np.linalg.norm(identity + change) < _BLOWN_UP:
            return
        change = 2 * change + change @ change


def free_response(system: System) -> float:
    """What is left in the end of the largest free response from a unit initial state."""
    A, identity = system.A, np.eye(len(system.A))
    change = A - identity if system.dt else A @ _first_step(A)[1]
    for later in _doublings(change):
        change = later
    return float(np.linalg.norm(identity + change))


def simulated_impulse_factor(system: System) -> Matrix:
    """F with F Fᵀ = ∫ z zᵀ dt, summed over an impulse in each entry of w."""
    A, B, C, D, dt = system
    if dt:
        change, factor = A - np.eye(len(A)), B
    else:
        h, integral = _first_step(A)
        change, factor = A @ integral, integral @ B / np.sqrt(h)
    for later in _doublings(change):  # factor · factorᵀ is the Gramian so far
        factor = np.transpose(np.linalg.qr(np.hstack([factor, factor + later @ factor]).T, "r"))
    return np.hstack([C @ factor, D]) if dt else C @ factor


def sinusoid_gain(system: System, frequency: float) -> float:
    """The amplitude at which z settles under the worst unit sinusoid at ``frequency``."""
    A, B, C, D, dt = system
    if np.isinf(frequency):
        return float(np.linalg.norm(D, 2))
    # In a frame that turns with the input, the sinusoid is a step.
    point, identity = system.point(frequency), np.eye(len(A))
    if dt:
        change, state = A / point - identity, B / point
    else:
        integral = _first_step(A - point * identity)[1]
        change, state = (A - point * identity) @ integral, integral @ B
    for later in _doublings(change):
        state = 2 * state + later @ state
    response = C @ state + D
    return float(np.linalg.norm(response, 2)) if np.isfinite(response).all() else np.inf


def worst_input_peak(system: System) -> float:
    """‖z‖ at the end of the worst piecewise-constant input with ‖w(t)‖ ≤ 1."""
    response = list(stretches(system))
    direction = worst_direction(system, response)[1]
    state = np.zeros(len(system.A))
    for transition, drive, weights in reversed(response):
        added = unit_rows(direction @ weights) @ drive.T  # by each step, the latest first
        while len(added) > 1:
            added, transition = added[::2] + added[1::2] @ transition.T, transition @ transition
        state = transition @ state + added[0]
    return float(np.linalg.norm(system.C @ state + system.D @ unit_rows(direction @ system.D)))
