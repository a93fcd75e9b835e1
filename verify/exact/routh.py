"""Routh–Hurwitz tests. Coefficients come lowest power first."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from flint import fmpz_mpoly_ctx

from lmisyn.verify.documents.fields import Matrix


def hurwitz_minors(coefficients: Sequence[Any]) -> Iterator[Any]:
    """Δ₁, …, Δₙ₋₁ by Routh's table without fractions, up to the first that is zero.

    The coefficients are integers, or polynomials with integer coefficients.
    """
    upper, lower = list(coefficients[::-2]), list(coefficients[-2::-2])
    divisors = [1, 1]
    for remaining in reversed(range(len(coefficients) - 2)):
        yield lower[0]
        if lower[0] == 0 or not remaining:
            return
        pairs = zip(upper[1:], [*lower[1:], 0], strict=False)
        row = [(lower[0] * above - upper[0] * below) // divisors[-2] for above, below in pairs]
        divisors.append(lower[0])
        upper, lower = lower, row


def is_hurwitz(coefficients: Sequence[int]) -> bool:
    """Exactly whether the last coefficient is nonzero and every root has Re s < 0."""
    signed = [-c for c in coefficients] if coefficients[-1] < 0 else list(coefficients)
    return all(c > 0 for c in signed) and all(minor > 0 for minor in hurwitz_minors(signed))


def coefficients_in_gains(polynomial: Matrix) -> list[Any]:
    """The coefficient of each power of s, as a FLINT polynomial in the gains."""
    ring = fmpz_mpoly_ctx.get(("k", polynomial.ndim - 1), "lex")
    layers = np.moveaxis(polynomial, -1, 0)
    return [ring.from_dict(dict(np.ndenumerate(layer))) for layer in layers]


def last_minor(polynomial: Matrix) -> Matrix:
    """Δₙ₋₁, which vanishes when two roots sum to zero, as an array of coefficients."""
    minors = list(hurwitz_minors(coefficients_in_gains(polynomial)))
    if not minors:
        return np.ones((1,) * (polynomial.ndim - 1), dtype=object)
    return as_array(minors[-1])


def as_array(polynomial: Any) -> Matrix:
    """The coefficients of a FLINT polynomial, with an axis for each variable."""
    result = np.zeros([max(int(degree), 0) + 1 for degree in polynomial.degrees()], dtype=object)
    for powers, coefficient in polynomial.terms():
        result[tuple(map(int, powers))] = int(coefficient)
    return result
