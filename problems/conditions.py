"""Check covariances and ranks, whatever the units of the channels."""

import numpy as np

from .arrays import Matrix, MatrixLike, as_array, per_channel, units_of
from .errors import InputError

# Both are for entries scaled to one: what a typed or computed matrix may be off by, and the least
# eigenvalue that rounding cannot have made.
_SLACK, _DEFINITE = 1e-9, 1e-13
_RANK_TOLERANCE = 1e-11


def as_covariance(name: str, value: MatrixLike, size: int, definite: bool = False) -> Matrix:
    """A symmetric semidefinite matrix from a number, a diagonal or a whole matrix."""
    array = as_array(name, value)
    if array.ndim < 2:
        array = np.diag(per_channel(name, array, size))
    if array.shape != (size, size):
        rows, columns = array.shape
        raise InputError(f"{name} must be {size} x {size}, but is {rows} x {columns}")
    scale = _deviations(array)
    unit = array / scale / scale[:, None]
    if np.abs(unit - unit.T).max() > _SLACK:
        raise InputError(f"{name} must be symmetric")
    if np.linalg.eigvalsh(unit)[0] < (_DEFINITE if definite else -_SLACK):
        raise InputError(f"{name} must be positive {'definite' if definite else 'semidefinite'}")
    return (array + array.T) / 2


def square_root(covariance: Matrix) -> Matrix:
    """An L with L Lᵀ = covariance, accurate even when the channels' units differ widely."""
    scale = _deviations(covariance)
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def unit_free_rank(M: Matrix) -> int:
    """The numerical rank once rows and columns are scaled to the same size."""
    rows, columns = units_of(M)
    return int(np.linalg.matrix_rank(M / rows / columns, tol=_RANK_TOLERANCE))


def _deviations(covariance: Matrix) -> Matrix:
    variances = np.abs(np.diag(covariance))
    return np.sqrt(np.where(variances > 0, variances, variances.max() or 1))
