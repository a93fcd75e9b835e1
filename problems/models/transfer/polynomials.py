"""Rational polynomials: from doubles as they were typed, and back to doubles."""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_poly

from lmisyn.problems.arrays import Matrix, as_exact
from lmisyn.problems.errors import InputError

Ratio = tuple[fmpq_poly, fmpq_poly]  # a numerator and a denominator

ONE, S = fmpq_poly([1]), fmpq_poly([0, 1])
_LARGEST = fmpq(10**300)


def typed(number: float | str) -> fmpq:
    """The decimal that was written; for a double, the shortest that rounds to it."""
    return fmpq(*Fraction(str(number)).as_integer_ratio())


def polynomial(coefficients: Iterable[float]) -> fmpq_poly:
    """The polynomial with these coefficients as typed, highest power first."""
    return fmpq_poly([typed(c) for c in coefficients][::-1])


def rounded(p: fmpq_poly) -> tuple[float, ...]:
    """The doubles nearest to the coefficients, highest power first."""
    if any(c and not 1 / _LARGEST <= abs(c) <= _LARGEST for c in p.coeffs()):
        raise InputError("a coefficient is outside the limits of 1e-300 to 1e300")
    return tuple(map(float, reversed(p.coeffs()))) or (0.0,)


def lowest_terms(num: fmpq_poly, den: fmpq_poly) -> Ratio:
    """The same ratio with no common factor, and a monic denominator."""
    common = num.gcd(den) * den.leading_coefficient()
    return num // common, den // common


def ratio_of(
    A: Matrix, b: Matrix, c: Matrix, d: float | Matrix
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The coefficients of c (s I − A)⁻¹ b + d. Each is rounded once, so a tiny one stays right."""
    den = as_exact(A).charpoly()
    closed = (as_exact(A) - as_exact(b[:, None]) * as_exact(c[None])).charpoly()
    num, den = lowest_terms(closed + den * (fmpq(*float(d).as_integer_ratio()) - 1), den)
    return rounded(num), rounded(den)


def factors(p: fmpq_poly) -> list[tuple[fmpq_poly, int]]:
    """The monic irreducible factors, and their powers."""
    return [(f / f.leading_coefficient(), power) for f, power in p.factor()[1]]


def roots(p: fmpq_poly) -> Matrix:
    """The roots, of which a multiple one is repeated exactly, not scattered by rounding."""
    found = [np.repeat(np.roots(rounded(f)), power) for f, power in factors(p)]
    return np.concatenate([np.zeros(0, complex), *found])


def value_at(num: fmpq_poly, den: fmpq_poly, points: Matrix) -> list[complex]:
    """The ratio at complex points, free of the cancellation in sums of large terms."""
    values = []
    for s in points.tolist():
        quadratic = (S - typed(s.real)) ** 2 + typed(s.imag) ** 2  # zero at s
        line = num * den.xgcd(quadratic)[1] % quadratic
        values.append(complex(float(line(typed(s.real))), float(line[1]) * s.imag))
    return values
