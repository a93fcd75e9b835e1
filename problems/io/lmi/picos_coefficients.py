"""The coefficients of an affine PICOS expression, of which PICOS has no public view."""

from collections.abc import Mapping
from typing import Any

import cvxopt
import numpy as np

from lmisyn.problems.arrays import Matrix


def coefficients(expression: Any, places: Mapping[Any, slice], size: int) -> Matrix:
    """``F`` such that ``expression`` is ``F[0] + Σ x[i] F[i + 1]``.

    ``places`` says where each variable's own unknowns sit among the ``size`` entries of x.
    """
    rows, columns = expression.shape
    F = np.zeros((1 + size, rows * columns))
    F[0] = dense(expression._constant_coef).ravel()
    for variable, coefficient in expression._linear_coefs.items():
        F[1:][places[variable]] = dense(coefficient).T
    return F.reshape(-1, columns, rows).transpose(0, 2, 1)


def dense(matrix: Any) -> Matrix:
    return np.array(cvxopt.matrix(matrix), dtype=float)
