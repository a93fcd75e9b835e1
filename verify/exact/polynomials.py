"""Polynomials in several variables, as arrays of coefficients with an axis for each."""

from functools import lru_cache

import numpy as np
from flint import fmpq, fmpq_mat

from lmisyn.verify.documents.fields import Matrix

from .matrix import Exact


def along(array: Matrix, axis: int, transform: Matrix) -> Matrix:
    """``array`` with the matrix ``transform`` applied to one axis."""
    return np.moveaxis(np.tensordot(transform, array, (1, axis)), 0, axis)


@lru_cache(64)
def interpolation(points: tuple[int | fmpq, ...]) -> Matrix:
    """The matrix that takes a polynomial's values at ``points`` to its coefficients."""
    return Exact(fmpq_mat([[x**i for i in range(len(points))] for x in points]).inv()).entries()


def without_denominator(array: Matrix) -> Matrix:
    """A positive multiple of an array of rationals, in Python's integers."""
    integers = fmpq_mat(1, array.size, list(array.flat)).numer_denom()[0].entries()
    return np.array([int(entry) for entry in integers], dtype=object).reshape(array.shape)
