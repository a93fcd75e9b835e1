"""Exact reasons why no values of the gains stabilise a loop."""

import functools
import itertools
from typing import Any

import numpy as np
from flint import acb, arb, fmpq, fmpz_poly

from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.routh import is_hurwitz, last_minor

from .bernstein import minor_is_affordable


def why_never_stable(polynomial: Matrix) -> str | None:
    """Why no gains make a ``GainLoop``'s polynomial stable; None if that is unproved."""
    rows = polynomial.reshape(-1, polynomial.shape[-1])
    missing = [power for power, column in enumerate(rows.T) if not column.any()]
    if rows.shape[1] - 1 in missing:
        return "the loop is ill posed or has impulses, whatever the gains"
    if 0 in missing:
        return "a pole stays at s = 0, whatever the gains"
    if missing:
        return f"the characteristic polynomial has no term in s^{missing[0]}, whatever the gains"
    fixed = functools.reduce(fmpz_poly.gcd, (fmpz_poly(list(row)) for row in rows))
    if not is_hurwitz([int(c) for c in fixed.coeffs()]):
        pole = max(map(complex, _roots(fixed)), key=lambda s: s.real)
        return f"a pole stays at s = {pole if pole.imag else pole.real:.6g}, whatever the gains"
    if polynomial.ndim == 2 and minor_is_affordable(polynomial) and _never_stable(polynomial):
        return "the loop is unstable between every two values of the gain at which that can change"
    return None


def _never_stable(polynomial: Matrix) -> bool:
    """For one gain: test a point between each two real roots of a₀ aₙ Δₙ₋₁."""
    factors = (polynomial[:, 0], polynomial[:, -1], last_minor(polynomial))
    guardian = functools.reduce(fmpz_poly.__mul__, (fmpz_poly(list(f)) for f in factors))
    if guardian == 0:
        return True
    # Arb encloses each distinct root in a ball of its own, with real roots exactly real.
    balls = [root.real for root in _roots(guardian) if root.imag == 0]
    roots = sorted(
        (midpoint(b) - midpoint(b.rad()), midpoint(b) + midpoint(b.rad())) for b in balls
    )
    between = [(below[1], above[0]) for below, above in itertools.pairwise(roots)]
    if any(low >= high for low, high in between):
        return False
    ends = [roots[0][0] - 1, roots[-1][1] + 1] if roots else [fmpq(0)]
    points = [*ends, *((low + high) / 2 for low, high in between)]
    degree = len(polynomial) - 1
    weights = ([int(k.p**i * k.q ** (degree - i)) for i in range(degree + 1)] for k in points)
    return not any(is_hurwitz(list(polynomial.T.dot(np.array(w, dtype=object)))) for w in weights)


def _roots(polynomial: fmpz_poly) -> list[acb]:
    counted: list[Any] = polynomial.complex_roots()  # FLINT's stubs omit the multiplicities
    return [root for root, _ in counted]


def midpoint(ball: arb) -> fmpq:
    """The centre of a real ball, exactly."""
    mantissa, exponent = ball.mid().man_exp()
    return fmpq(mantissa) * fmpq(2) ** int(exponent)
