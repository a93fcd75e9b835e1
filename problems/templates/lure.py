"""Lur'e systems (the book, chapter 8): nonlinearities in a sector, and synchronisation.

The book's inequalities have one more row and column, for σ(C e). That signal does not drive the
error, so deleting them loses nothing: what is left is a principal submatrix, and from it Λ = 0,
N3 = 0 and a small W give the whole. The terms in ``decay`` are added here.
Each matrix must be negative definite.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import picos
from picos.expressions import AffineExpression as Expression

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError, number
from lmisyn.problems.models.lure import Lure
from lmisyn.problems.models.plant import Plant

from .base import Inequalities, TemplatePlant
from .perturbation import BoundedGain, lyapunov_change, positive


@dataclass(frozen=True)
class Sector(BoundedGain):
    """The loop is stable for all nonlinearities φ with φ(v, t)/v between ``low`` and ``high``.

    They act on the controls, so ``Sector(0.2, 1)`` covers a saturation that is overdriven up to
    fivefold. With ``inputs`` and ``outputs`` they close those entries of w and z instead.

    Args:
        low: The least slope of each sector, or one number for all.
        high: The greatest.
        inputs: The entries of w that the nonlinearities drive: w = φ(z, t).
        outputs: The entries of z that they read.
        decay: The state must decay at least at this rate. For a continuous plant.
    """

    _: KW_ONLY
    decay: float = 0.0

    name = "sector"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "decay", number("decay", self.decay, at_least=0))

    def inequalities(self, plant: TemplatePlant, P: Expression, level: Expression) -> Inequalities:
        """The circle criterion, with the multipliers S."""
        G, (n, m) = plant.arrays, plant.arrays.B1.shape
        self._require_small(n * (n + 1) // 2 + m, n + m)
        S = picos.diag(picos.RealVariable("S", m))
        psi, U, sizes = circle(P, S, self._slopes, self.decay, plant.dt is not None)
        yield self._closed("circle", G, psi, U, sizes)
        yield positive("multipliers", S)

    def _claim(self, plant: Plant) -> dict[str, Any]:
        if self.decay and plant.dt is not None:
            raise InputError("the decay of Sector is not supported for sampled plants")
        return super()._claim(plant) | ({"decay": self.decay} if self.decay else {})

    def _rescaled(self, rate: float, gain: float) -> Self:
        return super()._rescaled(rate, gain)._with(decay=self.decay / rate)


def circle(
    P: Expression, S: Expression, slopes: Matrix, decay: float, sampled: bool = False
) -> tuple[Expression, Expression, list[int]]:
    """Ψ and U of Ψ + He(U [A B; C D] [I 0]), and the sizes of its blocks, which start with (x, p).

    That is V' + 2 decay V + 2 (p − a q)ᵀ S (b q − p), where a ≤ 0 ≤ b are the rows of ``slopes``.
    Schur complements take the square of q, if it has one, and that of a sampled loop's next state.
    """
    (a, b), n, m = slopes, P.shape[0], S.shape[0]
    squared = np.diag(np.sqrt(-2 * a * b))[a * b < 0]
    sizes = [n, m, len(squared), n * sampled]
    x, p, square, after = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    spread = (squared > 0).T @ square
    psi, U = lyapunov_change(P, x, after)
    x, p, spread, weigh = _constants(x, p, spread, (a + b)[:, None] * p + squared.T @ square)
    psi += 2 * decay * x.T * P * x - 2 * p.T * S * p - spread.T * S * spread
    return psi, U & (weigh.T * S), sizes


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
    psi, U, _ = circle(P, S, np.outer([0, 1], np.ones(len(C))), decay)
    half = U * picos.Constant(np.block([[A, B], [C, np.zeros((len(C),) * 2)]]))
    return psi + half + half.T


def _constants(*arrays: Matrix) -> list[Expression]:
    return [picos.Constant(np.array(array)) for array in arrays]
