"""Maximum output for a bounded input."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import picos
import scipy.linalg
import scipy.optimize

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.problems.models.plant import Plant

from .base import Expression, Inequalities, Inequality, Norm, TemplatePlant
from .measuring import ROOT_TINY, Gramians, Measure, Measured, TrialLoop, joined

_LEAST_SHARE = 1e-16  # of the level, for the direct path
_LOGITS = (-8, 8)  # τ2 keeps 0.03 % away from zero and from the rate at which Q is infinite


@dataclass(frozen=True)
class Peak(Norm):
    """From rest, ‖z(t)‖ stays below the level whenever ‖w(t)‖ ≤ 1. The drivers search τ2."""

    _tau2: float = field(default=1.0, kw_only=True, repr=False)

    name = "peak"
    _allows_errors = False

    def inequalities(self, plant: TemplatePlant, P: Expression, level: Expression) -> Inequalities:
        """The book's (7.33) and (7.32), with a share of the level left for a direct path."""
        PA, PB1, tau2 = P * plant.A, P * plant.B1, self._tau2
        eta = picos.RealVariable("eta")
        yield Inequality(
            "invariant ellipsoid",
            [[PA + PA.T + tau2 * P, PB1], [PB1.T, -tau2 * eta * plant.Iw]],
            U=[P * plant.B2, 0],
            V=[plant.C2, plant.D21],
        )
        yield Inequality(
            "output",
            [
                [-P, 0, plant.C1.T],
                [0, (eta - level) * plant.Iw, plant.D11.T],
                [plant.C1, plant.D11, -level * plant.Iz],
            ],
            U=[0, 0, plant.D12],
            V=[plant.C2, plant.D21, 0],
            shift=[],
        )

    def _parts(self, plant: Plant) -> list[Self]:
        if plant.dt is not None:
            raise InputError("the peak objective is not supported for sampled plants")
        return super()._parts(plant)

    def _tuned(self, loop: TrialLoop) -> Self:
        return replace(self, _tau2=tightest_ellipsoid(*loop.blocks).tau2)

    def _measure(self) -> Measure:
        return _least_level


def _least_level(loop: TrialLoop, ceiling: float) -> Measured:
    """The level that the inequalities prove at their best τ2."""
    _, B, C, D = loop.blocks
    level, tau2, share, Q, output = tightest_ellipsoid(*loop.blocks)
    if not level <= ceiling:
        return level, None
    top = np.outer(output, output)
    P = Gramians(loop.shifted(-tau2 / 2), False).solve(C.T @ top @ C, dual=True) / share
    direct = top @ D / max(1 - share, _LEAST_SHARE)
    return level, joined(P @ Q, P @ B / tau2, top @ C @ Q / share, direct) / (level + ROOT_TINY)


class Ellipsoid(NamedTuple):
    """``level``² is the top eigenvalue of C Q Cᵀ / share + D Dᵀ / (1 − share), along ``output``."""

    level: float
    tau2: float
    share: float
    Q: Matrix
    output: Matrix


def tightest_ellipsoid(A: Matrix, B: Matrix, C: Matrix, D: Matrix) -> Ellipsoid:
    """The best τ2 for a stable loop. For each τ2 the best ellipsoid solves a Lyapunov equation."""
    T, Z = scipy.linalg.schur(A)
    limit = -2 * T.diagonal().max()
    BB, CZ, DD = Z.T @ B @ B.T @ Z, C @ Z, D @ D.T

    def at(logit: float) -> Ellipsoid:
        tau2 = limit / (1 + np.exp(-logit))
        shifted = T + tau2 / 2 * np.eye(len(A))
        Q, scale, _ = scipy.linalg.lapack.dtrsyl(shifted, shifted, -BB / tau2, tranb="T")
        CQC = CZ @ Q @ CZ.T / scale
        through_states, direct = np.sqrt(np.linalg.norm(CQC)), np.sqrt(np.linalg.norm(DD))
        share = (through_states + ROOT_TINY) / (through_states + direct + ROOT_TINY)
        values, vectors = np.linalg.eigh(CQC / share + DD / max(1 - share, _LEAST_SHARE))
        return Ellipsoid(np.sqrt(abs(values[-1])), tau2, share, Z @ Q @ Z.T / scale, vectors[:, -1])

    best = scipy.optimize.minimize_scalar(lambda logit: at(logit).level, bounds=_LOGITS)
    return at(best.x)
