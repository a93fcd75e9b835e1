"""The matrix inequalities that a witness must meet, as docs/certificates.md states them.

Each is affine in the witness for a fixed loop and affine in the loop for a fixed witness.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import isqrt
from typing import Any

import numpy as np

from lmisyn.verify.documents.design_problem import Requirement

from .closed_loop import Loop
from .matrix import rational


@dataclass(frozen=True)
class Witness:
    """The Lyapunov matrix P, a multiplier for each block, and what H2 and peak need besides."""

    P: Any
    multipliers: Sequence[float] = ()
    W: Any = None
    impulse_multipliers: Sequence[float] = ()
    rate: float = 0.0
    share: float = 0.0


def posed(loop: Loop, requirement: Requirement, widened: bool = False) -> Loop:
    """For a region, a loop that is stable only if the poles lie in it; for a norm, ``loop``.

    A damping sector has an irrational slope. It is narrowed, unless it is ``widened`` so that
    the loop is unstable only if a pole lies outside.
    """
    kind, level = type(loop.A), requirement.level or 0.0
    if requirement.kind == "decay":
        return replace(loop, A=loop.A + kind.eye(loop.states) * level)
    if requirement.kind == "radius":
        shrink = kind.eye(loop.states) * level
        return replace(loop, A=shrink.inverse() @ loop.A, B=shrink.inverse() @ loop.B, dt=1.0)
    if requirement.kind == "damping":
        t = _slope(level, widened)
        A, B = (kind.block([[M * t, M], [-M, M * t]]) for M in (loop.A, loop.B))
        C, D = (_diagonal(M, M) for M in (loop.C, loop.D))
        return Loop(A, B, C, D, None, loop.p_blocks * 2, loop.q_blocks * 2)
    return loop


def _slope(damping: float, widened: bool) -> Any:
    """√(1 − ζ²)/ζ as a multiple of 2⁻³²: rounded up, or rounded down and at most 2²⁰."""
    square = (1 / rational(damping) ** 2 - 1) * 4**32
    steps = isqrt(int(square.floor()))
    return rational(steps + 1 if widened else min(steps, 2**52)) / 2**32


def inequalities(kind: str, loop: Loop, witness: Witness, level: float) -> list[Any]:
    """The matrices that must be negative definite. ``loop`` is as ``posed`` returns it."""
    if kind == "h2":
        total = type(loop.A)([[witness.W.trace()]]) - type(loop.A)([[level]])
        flow = _dissipation(loop.without_w(), witness, level)
        return [-witness.P, flow, _impulse(loop, witness, level), total]
    if kind == "peak":
        return _peak(loop, witness, level)
    return [-witness.P, _dissipation(loop, witness, level)]


def over_hull(
    kind: str, loops: Sequence[Loop], witnesses: Sequence[Witness], level: float
) -> Iterator[Any]:
    """The inequalities that make Σ λᵢ witnessᵢ prove the claim for Σ λᵢ loopᵢ."""
    for i, (loop, witness) in enumerate(zip(loops, witnesses, strict=True)):
        yield from inequalities(kind, loop, witness, level)
        for other_loop, other in zip(loops[:i], witnesses, strict=False):
            one = inequalities(kind, loop, other, level)
            two = inequalities(kind, other_loop, witness, level)
            yield from (a + b for a, b in zip(one, two, strict=True))


def weights(owners: Sequence[int], multipliers: Sequence[float], size: int, rest: float) -> Any:
    """A diagonal of ``size`` entries: each uncertain entry's multiplier, and then ``rest``."""
    return np.array([*(multipliers[block] for block in owners), *[rest] * (size - len(owners))])


def _dissipation(loop: Loop, witness: Witness, level: float) -> Any:
    """V' + Σ εⱼ(|qⱼ|² − |pⱼ|²) + |z|²/γ − γ|w|² < 0, with V = xᵀPx; V⁺ − V when sampled."""
    kind, P = type(loop.A), witness.P
    inputs = kind(np.diag(weights(loop.p_blocks, witness.multipliers, loop.B.shape[1], level)))
    outputs = _outputs(loop, kind.block([[loop.C, loop.D]]), witness.multipliers, level)
    PA, PB = P @ loop.A, P @ loop.B
    if loop.dt is None:
        return _bordered(kind.block([[PA.he(), PB], [PB.T, -inputs]]), outputs)
    return _bordered(-_diagonal(P, inputs), (kind.block([[PA, PB]]), P), outputs)


def _impulse(loop: Loop, witness: Witness, level: float) -> Any:
    """What an impulse w leaves in V, and in z at once when sampled, is below wᵀWw."""
    kind, multipliers = type(loop.A), witness.impulse_multipliers
    entering = kind(np.diag(weights(loop.p_blocks, multipliers, len(loop.p_blocks), 0)))
    direct = loop.D[: len(loop.q_blocks), :] if loop.dt is None else loop.D
    outputs = _outputs(loop, direct, multipliers, level)
    return _bordered(-_diagonal(entering, witness.W), (witness.P @ loop.B, witness.P), outputs)


def _peak(loop: Loop, witness: Witness, level: float) -> list[Any]:
    """V' + λV < μ|w|², so λV ≤ μ; and |z|²/γ < λV + (γ − μ)|w|² (Scherer, Gahinet, Chilali)."""
    kind, P = type(loop.A), witness.P
    identity, PB = kind.eye(loop.B.shape[1]), P @ loop.B
    decay, share = P * witness.rate, identity * witness.share
    invariant = kind.block([[(P @ loop.A).he() + decay, PB], [PB.T, -share]])
    outputs = _outputs(loop, kind.block([[loop.C, loop.D]]), (), level)
    return [-P, invariant, _bordered(-_diagonal(decay, identity * level - share), outputs)]


def _outputs(loop: Loop, rows: Any, multipliers: Sequence[float], level: float) -> tuple[Any, Any]:
    """Σ εⱼ|qⱼ|² + |z|²/γ as a border, where ``rows`` gives (q, z)."""
    left, corner = (
        type(rows)(np.diag(weights(loop.q_blocks, multipliers, rows.shape[0], rest)))
        for rest in (1.0, level)
    )
    return left @ rows, corner


def _bordered(core: Any, *borders: tuple[Any, Any]) -> Any:
    """The Schur-complement form of core + Σ Rᵀ S⁻¹ R, for borders (R, S)."""
    kind = type(core)
    side = kind.block([[R] for R, _ in borders])
    return kind.block([[core, side.T], [side, -_diagonal(*(S for _, S in borders))]])


def _diagonal(*parts: Any) -> Any:
    places = range(len(parts))
    return type(parts[0]).block([[parts[i] if i == j else None for j in places] for i in places])
