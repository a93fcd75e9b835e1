"""Check plants, covariances and per-channel options, whatever the units of the channels."""

from typing import Any

import numpy as np

from .arrays import Matrix, as_array
from .errors import InputError
from .io import load_state_space
from .models.plant import Plant


def per_channel(name: str, value: Any, size: int) -> Matrix:
    """``value`` as a vector: one number for every channel, or one for each."""
    array = as_array(name, value)
    if array.size not in (1, size) or max(array.shape, default=1) != array.size:
        raise InputError(f"{name} must be one number or {size}, but has shape {array.shape}")
    return np.broadcast_to(array.ravel(), size)


def as_covariance(name: str, value: Any, size: int, definite: bool = False) -> Matrix:
    """A symmetric semidefinite matrix from a number, a diagonal or a whole matrix."""
    array = as_array(name, value)
    if array.ndim < 2:
        array = np.diag(per_channel(name, array, size))
    if array.shape != (size, size):
        rows, columns = array.shape
        raise InputError(f"{name} must be {size} x {size}, but is {rows} x {columns}")
    scale = _deviations(array)
    unit = array / scale / scale[:, None]
    if np.abs(unit - unit.T).max() > 1e-9:
        raise InputError(f"{name} must be symmetric")
    if np.linalg.eigvalsh(unit)[0] < (1e-13 if definite else -1e-9):
        raise InputError(f"{name} must be positive {'definite' if definite else 'semidefinite'}")
    return (array + array.T) / 2


def square_root(covariance: Matrix) -> Matrix:
    """An L with L Lᵀ = covariance, accurate even when the channels' units differ widely."""
    scale = _deviations(covariance)
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def unit_free_rank(M: Matrix) -> int:
    """The numerical rank once rows and columns are scaled to the same size."""
    for axis in (1, 0):
        size = np.abs(M).max(axis=axis, keepdims=True)
        M = M / np.where(size > 0, size, 1)
    return int(np.linalg.matrix_rank(M, tol=1e-11))


def strictly_proper(source: Any) -> Plant:
    """The A, B, C and dt of a plant that has neither a direct term nor an E."""
    plant = load_state_space(source)
    if plant.D22.any():
        raise InputError("this method needs y = C x, but the plant has a direct term D22")
    if plant.E is not None:
        raise InputError("this method needs a standard plant, but this one has a matrix E")
    return Plant(plant.A, plant.B2, plant.C2, dt=plant.dt)


def _deviations(covariance: Matrix) -> Matrix:
    variances = np.abs(np.diag(covariance))
    return np.sqrt(np.where(variances > 0, variances, variances.max() or 1))
