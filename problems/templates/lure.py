"""Synchronisation of Lur'e systems (the book, chapter 8). Each matrix must be negative definite.

The book's inequalities have one more row and column, for σ(C e). That signal does not drive the
error, so deleting them loses nothing: what is left is a principal submatrix, and from it Λ = 0,
N3 = 0 and a small W give the whole. The terms in ``decay`` are added here.
"""

from collections.abc import Mapping

import numpy as np
import picos
from picos.expressions import AffineExpression as Expression

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.models.lure import Lure


def slack_inequality(
    system: Lure,
    P: Expression,
    S: Expression,
    N: Expression,
    M: Mapping[str, Expression],
    deltas: tuple[float, float],
    decay: float,
) -> Expression:
    """(8.27) on ξ = [e; ∫H e; e'; η], or (8.15) on [e; e'; η] if there is no Ki.

    ``M`` holds N Kp, and N Ki and N Kd if the controller has them. ``S`` is diagonal.
    """
    A, B, H = _constants(system.A, system.B, system.H)
    n, outputs, count = len(system.A), len(system.H) * ("Ki" in M), len(system.C)
    e, z, rate, eta = np.split(np.eye(2 * n + outputs + count), np.cumsum([n, outputs, n]))
    state, motion = _constants(np.vstack([e, z]), np.vstack([rate, system.H[:outputs] @ e]))
    (free,) = _constants(deltas[0] * e + deltas[1] * system.H[:outputs].T @ z + rate)
    (slack,) = _constants(system.sector[:, None] * system.C @ e - eta)
    e, rate, eta = _constants(e, rate, eta)

    residual = (N * A - M["Kp"] * H) * e - N * rate + N * B * eta  # N times (8.24)
    if "Ki" in M:
        residual -= M["Ki"] * _constants(z)[0]
    if "Kd" in M:
        residual -= M["Kd"] * H * rate
    half = state.T * P * (motion + decay * state) + eta.T * S * slack + free.T * residual
    return half + half.T


def circle_inequality(
    A: Matrix, B: Matrix, C: Matrix, P: Expression, S: Expression, decay: float
) -> Expression:
    """(8.17) for the error loop X' = A X + B η, with each ηⱼ between 0 and (C X)ⱼ."""
    shifted, entry, seen = _constants(A + decay * np.eye(len(A)), B, C)
    corner = P * entry + seen.T * S
    return picos.block([[P * shifted + shifted.T * P, corner], [corner.T, -2 * S]])


def _constants(*arrays: Matrix) -> list[Expression]:
    return [picos.Constant(np.array(array)) for array in arrays]
