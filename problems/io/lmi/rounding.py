"""How far a coefficient that a modelling layer computed may lie from the user's own."""

from decimal import Decimal

import numpy as np

from lmisyn.problems.arrays import Matrix

_UNITS = 8  # of a number's last place
_ULP = 2.0**-52
# One computed number in ten has 15 digits by chance, but hardly any has so few as this.
_TYPED_DIGITS, _SNAP = 12, 4 * _ULP


def with_radii(raw: Matrix, scale: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """``raw / scale`` for nonzero numbers, their radii, and which of them look typed.

    Cancellation leaves zeros at the end of a double. So the place of its last nonzero bit tells
    how coarse the numbers were that it came from, whatever the problem's units.
    """
    value = raw / scale
    distinct, places = np.unique(value, return_inverse=True)
    short = np.array([_shortened(x) for x in distinct.tolist()])[places]
    typed = np.abs(short - value) <= _SNAP * np.abs(value)
    mantissas, exponents = np.frexp(raw)
    bits = np.ldexp(np.abs(mantissas), 53).astype(np.int64)
    last_place = np.ldexp((bits & -bits).astype(float), exponents - 53) / np.abs(scale)
    radius = _UNITS * np.where(typed, 2 * _ULP * np.abs(value), last_place)
    return np.where(typed, short, value), radius, typed


def _shortened(x: float) -> float:
    """A number such as 3/2¹⁶ is long, but its decimal is exact."""
    longer = f"{x:.15g}"
    return float(longer if Decimal(longer) == Decimal(float(longer)) else f"{x:.{_TYPED_DIGITS}g}")
