"""The weight R that shares a step between dU and dK in the overbound of He(dU dK V)."""

import numpy as np

from lmisyn.problems.arrays import Matrix

from .goal import CENTRE
from .step import Frozen, Outcome, Step
from .system import Point, System, at

Weights = list[list[Matrix]]

_RIDGE = 0.02
_DAMPING = 0.4  # an exponent; one half would jump straight to the best weight for the last step


def unit_weights(system: System) -> Weights:
    ncon = len(system.gains.fixed)
    return [[np.eye(ncon) for _ in c.form.terms] for c in system.constraints]


def balanced_weights(system: System, point: Point) -> Weights:
    """Weights under which equal relative changes of U and of K cost the same."""
    step, weights = Step(system, point, CENTRE, Frozen.GAIN), []
    for c, T in zip(system.constraints, step.congruences, strict=True):
        row = []
        for (U, V), model in zip(c.form.terms, c.models, strict=True):
            K, VT = step.gains[model], V @ T
            gain = np.linalg.norm(K @ VT, axis=1) + 0.3 * np.linalg.norm(VT) / np.sqrt(len(V))
            size = np.linalg.norm(T.T @ at(U, point.x), axis=0)
            row.append(np.diag(np.sqrt((gain + 1e-9) / (size + 1e-3 * size.max() + 1e-9))))
        weights.append(row)
    return weights


def adapted_weights(system: System, weights: Weights, around: Point, outcome: Outcome) -> Weights:
    """Move towards the weights that would have made the last step's overbound cheapest.

    With Z the dual matrix, the excess costs tr(Aᵀ Z A W) + tr(Bᵀ Z B W⁻¹) for A = dU R,
    B = (R⁻¹ dK V)ᵀ and a new weight R W Rᵀ. The best W is a geometric mean of matrices.
    """
    before, after = system.effective(around.theta), system.effective(outcome.point.theta)
    adapted = []
    for c, row, Z in zip(system.constraints, weights, outcome.duals, strict=True):
        new = []
        for (U, V), model, R in zip(c.form.terms, c.models, row, strict=True):
            A = (at(U, outcome.point.x) - at(U, around.x)) @ R
            B = np.linalg.solve(R, (after[model] - before[model]) @ V).T
            a, b = A.T @ Z @ A, B.T @ Z @ B
            ridge = (_RIDGE * abs(np.trace(a + b)) + 1e-300) * np.eye(len(R))
            root = _power(a + ridge, 0.5)
            inverse = np.linalg.inv(root)
            W = inverse @ _power(root @ (b + ridge) @ root, 0.5) @ inverse
            new.append(R @ _power(W, _DAMPING) if np.isfinite(W).all() else R)
        adapted.append(new)
    return adapted


def _power(M: Matrix, exponent: float) -> Matrix:
    values, vectors = np.linalg.eigh(M)
    return vectors * np.abs(values) ** exponent @ vectors.T
