"""The peak-to-peak gain: the largest ‖z(t)‖₂ that inputs with ‖w(t)‖₂ ≤ 1 reach from rest."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from lmisyn.verify.documents.fields import Matrix

from .system import System

_LIFETIMES = 25  # a mode has died after this many time constants
_STEPS_PER_RADIAN = 40
_STRETCHES = 80
_TURNS, _NO_RISE = 60, 1e-8  # of the search for the worst direction
_NUMBERS = 2**22  # held in memory for one stretch


class Stretch(NamedTuple):
    """A span of the impulse response, in equal steps."""

    transition: Matrix  # of the state, over one step
    drive: Matrix  # what an input held for one step adds to the state
    weights: Matrix  # the integral of the impulse response over each step


def peak_norm(A: Any, B: Any, C: Any, D: Any = 0, dt: float | None = None) -> float:
    """The largest over unit vectors c of ‖cᵀD‖ + ∫‖cᵀ C exp(At) B‖ dt; a sum when sampled.

    The quadrature is good to about 1e-4. With several outputs, c comes from a local search
    with several starts, so the value may fall short of the gain.
    """
    system = System.of(A, B, C, D, dt)
    if not system.is_stable():
        return np.inf
    return worst_direction(system, list(stretches(system)))[0]


def stretches(system: System) -> Iterator[Stretch]:
    """The impulse response of a stable system, in spans that double as fast modes die."""
    A, B, C, D, dt = system
    rates = system.rates()
    if not rates.size or not D.size:
        return
    most = np.clip(_NUMBERS // (max(len(A), 8 * len(C)) * B.shape[1]), 64, 2**13)
    time, moved = 0.0, B
    span = 1 / np.abs(rates).max() if dt is None else dt * 2 ** len(A).bit_length()
    for _ in range(_STRETCHES):
        alive = rates[rates.real * time > -_LIFETIMES]
        if not alive.size:
            return
        needed = _STEPS_PER_RADIAN * span * np.abs(alive).max() if dt is None else span / dt
        doublings = round(np.log2(np.clip(needed, 128 if dt is None else 1, most)))
        step = span / 2**doublings
        transition, integral = _step(system, step, resolved=needed <= 8 * most)
        columns, power = integral @ moved, transition
        for _ in range(doublings):
            columns, power = np.hstack([columns, power @ columns]), power @ power
        weights = (C @ columns).reshape(len(C), -1, B.shape[1]).transpose(1, 0, 2)
        yield Stretch(transition, integral @ B, weights)
        time, moved = time + span, power @ moved
        span = time


def _step(system: System, step: float, resolved: bool) -> tuple[Matrix, Matrix]:
    """The transition matrix over a step, and its integral."""
    A, n = system.A, len(system.A)
    if system.dt is not None:
        samples = round(step / system.dt)
        return np.linalg.matrix_power(A, samples), samples * np.linalg.matrix_power(A, samples // 2)
    if not resolved:  # an integral over whole periods would cancel, so the midpoint stands in
        half = scipy.linalg.expm(A * step / 2)
        return half @ half, step * half
    both = scipy.linalg.expm(np.block([[A * step, np.eye(n)], [np.zeros((n, 2 * n))]]))
    return both[:n, :n], step * both[:n, n:]


def worst_direction(system: System, response: list[Stretch]) -> tuple[float, Matrix]:
    """The peak gain and the direction of z in which it is reached."""
    weights = np.concatenate([system.D[None], *(stretch.weights for stretch in response)])
    outputs = len(system.C)
    if not weights.any():
        return 0.0, np.zeros(outputs)
    flat = weights.transpose(1, 0, 2).reshape(outputs, -1)
    axes = np.linalg.eigh(flat @ flat.T)[1][:, -4:].T
    best = (0.0, axes[-1])
    for direction in (*axes, *np.random.default_rng(0).normal(size=(len(axes) - 1, outputs))):
        value = 0.0
        for _ in range(_TURNS):  # the best input for a direction, then the direction of its output
            z = flat @ unit_rows((direction @ flat).reshape(len(weights), -1)).ravel()
            previous, value = value, float(np.linalg.norm(z))
            if value <= previous * (1 + _NO_RISE):
                break
            direction = z / value
        best = max(best, (value, direction), key=lambda found: found[0])
    return best


def unit_rows(rows: Matrix) -> Matrix:
    """Each row scaled to length one; zero rows stay zero."""
    lengths = np.linalg.norm(rows, axis=-1, keepdims=True)
    return rows / np.where(lengths, lengths, 1)
