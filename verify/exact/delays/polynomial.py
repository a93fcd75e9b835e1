"""The characteristic function of a loop, as a polynomial in s and the factors z₁, …, z_m."""

import math
from functools import lru_cache
from itertools import product

import numpy as np
from flint import fmpq, fmpq_poly, fmpz_mat, fmpz_poly

from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.matrix import Exact
from lmisyn.verify.exact.polynomials import interpolation, without_denominator

from .loop import ExactLoop

_MAX_EXPANSION = 3e10  # word products, roughly
_POINT_COST = 1e7  # likewise, for any point of the interpolation


def can_expand(loop: ExactLoop) -> bool:
    """Whether the characteristic polynomial is within the limit on work."""
    rows = Exact.block([loop.matrices[:2], loop.matrices[2:]]).flint.numer_denom()[0]
    words = 1 + max(entry.bit_length() for entry in rows.entries()) / 64
    points = math.prod(width + 1 for width in loop.widths)
    return points * (rows.nrows() ** 4 * words + _POINT_COST) <= _MAX_EXPANSION


def characteristic_polynomial(loop: ExactLoop) -> Matrix:
    """Integer coefficients of det [[sI − A, −BΔ], [−C, I − DΔ]] in s and z, where Δ = Z − I.

    They are interpolated from values of Δ so small that I − DΔ is invertible.
    """
    (A, B, C, D), size = loop.matrices, sum(loop.widths)
    bound = 2 * size * size * np.abs(D.to_float()).max()
    step = fmpq(1, 2 ** max(0, math.frexp(bound)[1]))
    values = np.empty((loop.states + 1, *(width + 1 for width in loop.widths)), object)
    for index in product(*(range(width + 1) for width in loop.widths)):
        delta = Exact.diagonal([step * int(i) for i in loop.spread(index)])
        algebraic = Exact.eye(size) - D @ delta
        closed = A + B @ delta @ algebraic.inverse() @ C
        polynomial = _charpoly(closed) * algebraic.flint.det()
        np.moveaxis(values, 0, -1)[index] = polynomial.coeffs()
    for width in loop.widths:
        inverse = interpolation(tuple(1 + step * i for i in range(width + 1)))
        values = np.tensordot(values, inverse, (1, 1))
        while values.shape[-1] > 2 and not values[..., -1].any():
            values = values[..., :-1]
    return without_denominator(values)


def _charpoly(M: Exact) -> fmpq_poly:
    integers, denominator = M.flint.numer_denom()
    size = M.shape[0]
    polynomial = fmpq_poly(_integer_charpoly(size, tuple(map(int, integers.entries()))))
    return polynomial(fmpq_poly([0, denominator])) / denominator**size


@lru_cache(64)
def _integer_charpoly(size: int, entries: tuple[int, ...]) -> fmpz_poly:
    """The dearest step for a large loop, whose several margins need mostly the same matrices."""
    return fmpz_mat(size, size, list(entries)).charpoly()
