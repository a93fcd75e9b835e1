"""The characteristic function of a loop, as a polynomial in s and the factors z₁, …, z_m."""

import math
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from flint import fmpq, fmpq_poly, fmpz_mat

from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.matrix import Exact
from lmisyn.verify.numeric.delays.loop import StateSpaceLoop

_MAX_EXPANSION = 3e10  # word products, roughly


def can_expand(loop: StateSpaceLoop) -> bool:
    """Whether the characteristic polynomial is within the limit on work."""
    rows = Exact.block([[loop.A, loop.B], [loop.C, loop.D]]).flint.numer_denom()[0]
    words = 1 + max(entry.bit_length() for entry in rows.entries()) / 64
    points = math.prod(width + 1 for width in loop.widths)
    return points * (rows.nrows() ** 4 * words + 1e7) <= _MAX_EXPANSION


def characteristic_polynomial(loop: StateSpaceLoop) -> Matrix:
    """Integer coefficients of det [[sI − A, −BΔ], [−C, I − DΔ]] in s and z, where Δ = Z − I.

    They are interpolated from values of Δ so small that I − DΔ is invertible.
    """
    size = sum(loop.widths)
    bound = 2 * size * size * np.abs(loop.floats[3]).max()
    step = fmpq(1, 2 ** max(0, math.frexp(bound)[1]))
    values = np.empty((loop.states + 1, *(width + 1 for width in loop.widths)), object)
    for index in product(*(range(width + 1) for width in loop.widths)):
        delta = Exact.diagonal([step * int(i) for i in loop.spread(index)])
        algebraic = Exact.eye(size) - loop.D @ delta
        closed = loop.A + loop.B @ delta @ algebraic.inverse() @ loop.C
        polynomial = _charpoly(closed) * algebraic.flint.det()
        np.moveaxis(values, 0, -1)[index] = polynomial.coeffs()
    for width in loop.widths:
        points = range(width + 1)
        vandermonde = Exact(np.array([[(1 + step * i) ** p for p in points] for i in points]))
        inverse = vandermonde.inverse().entries()
        values = np.tensordot(values, inverse, (1, 1))
        while values.shape[-1] > 2 and not values[..., -1].any():
            values = values[..., :-1]
    integers = Exact(values.reshape(1, -1)).flint.numer_denom()[0].entries()
    return np.array([int(c) for c in integers], object).reshape(values.shape)


def _charpoly(M: Exact) -> Any:
    integers, denominator = M.flint.numer_denom()
    size = M.shape[0]
    polynomial = fmpq_poly(_integer_charpoly(size, tuple(map(int, integers.entries()))))
    return polynomial(fmpq_poly([0, denominator])) / denominator**size


@lru_cache(32)
def _integer_charpoly(size: int, entries: tuple[int, ...]) -> Any:
    """The dearest step for a large loop, whose several margins need mostly the same matrices."""
    return fmpz_mat(size, size, list(entries)).charpoly()
