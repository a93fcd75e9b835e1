"""The weight R that shares a step between dU and dK in the overbound of He(dU dK V)."""

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.templates.measuring import TINY

from .bmi import Bmi, Point, at
from .step import CENTRE, Frozen, Optimum, Step

Weights = list[list[Matrix]]

_LEAST_GAIN, _LEAST_COLUMN = 0.3, 1e-3  # a row of K counts as this large; one of U, beside the rest
_LEAST_SIZE = 1e-9
_RIDGE = 0.02  # relative; it keeps a direction that the last step did not use
_DAMPING = 0.4  # an exponent; one half would jump straight to the best weight for the last step


def unit_weights(bmi: Bmi) -> Weights:
    ncon = len(bmi.gains.fixed)
    return [[np.eye(ncon) for _ in c.form.terms] for c in bmi.constraints]


def balanced_weights(bmi: Bmi, point: Point) -> Weights:
    """Weights under which equal relative changes of U and of K cost the same."""
    step, weights = Step(bmi, point, CENTRE, Frozen.GAIN), []
    for c, T in zip(bmi.constraints, step.congruences, strict=True):
        row = []
        for (U, V), model in zip(c.form.terms, c.models, strict=True):
            K, VT = step.gains[model], V @ T
            gain = np.linalg.norm(K @ VT, axis=1) + _LEAST_GAIN * np.linalg.norm(VT) / np.sqrt(
                len(V)
            )
            size = np.linalg.norm(T.T @ at(U, point.x), axis=0)
            size = size + _LEAST_COLUMN * size.max() + _LEAST_SIZE
            row.append(np.diag(np.sqrt((gain + _LEAST_SIZE) / size)))
        weights.append(row)
    return weights


def adapted_weights(bmi: Bmi, weights: Weights, around: Point, optimum: Optimum) -> Weights:
    """Move towards the weights that would have made the last step's overbound cheapest.

    With Z the dual matrix, the excess costs tr(Aᵀ Z A W) + tr(Bᵀ Z B W⁻¹) for A = dU R,
    B = (R⁻¹ dK V)ᵀ and a new weight R W Rᵀ. The best W is a geometric mean of matrices.
    """
    before, after = bmi.effective(around.theta), bmi.effective(optimum.point.theta)
    adapted = []
    for c, row, Z in zip(bmi.constraints, weights, optimum.duals, strict=True):
        new = []
        for (U, V), model, R in zip(c.form.terms, c.models, row, strict=True):
            A = (at(U, optimum.point.x) - at(U, around.x)) @ R
            B = np.linalg.solve(R, (after[model] - before[model]) @ V).T
            a, b = A.T @ Z @ A, B.T @ Z @ B
            ridge = (_RIDGE * abs(np.trace(a + b)) + TINY) * np.eye(len(R))
            root = _power(a + ridge, 0.5)
            inverse = np.linalg.inv(root)
            W = inverse @ _power(root @ (b + ridge) @ root, 0.5) @ inverse
            new.append(R @ _power(W, _DAMPING) if np.isfinite(W).all() else R)
        adapted.append(new)
    return adapted


def _power(M: Matrix, exponent: float) -> Matrix:
    values, vectors = np.linalg.eigh(M)
    return vectors * np.abs(values) ** exponent @ vectors.T
