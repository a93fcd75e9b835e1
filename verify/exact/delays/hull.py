"""Points whose convex cone holds a polynomial's values over a cell of frequencies and lags.

They are its Bernstein coefficients, each up to a positive factor. The integers are shortened on
the way, and a bound on all that was dropped counts against the proof.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from flint import fmpz, fmpz_poly
from numpy.typing import ArrayLike

from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.cover import Cell

WIDENING = 2.0**-30  # radians added to each end of an arc: more than every rounding in it
_ARC_BITS = 36  # of the points that end an arc
_WORD_BITS = 30  # products of two such numbers fit a machine word
_PRECISIONS = (_WORD_BITS, 120, 480)
_RESOLVED = 1000  # times its error, for a point whose direction more digits would not change

Gaussian = tuple[fmpz_poly, fmpz_poly]  # the real and imaginary parts of a polynomial


@dataclass(frozen=True, eq=False)
class Hull:
    """Integer points, with an axis for each of the cell's, each within ``error`` of a true one."""

    real: Matrix
    imaginary: Matrix
    error: int

    @cached_property
    def angles(self) -> Matrix:
        return np.arctan2(self.imaginary.astype(float), self.real.astype(float))

    @cached_property
    def excludes_zero(self) -> bool:
        """Whether the true points lie in an open half-plane. Floating point only proposes it."""
        if (middle := _bisector(self.angles)) is None:
            return False
        cosine, sine = (round(f(middle) * 2**_WORD_BITS) for f in (math.cos, math.sin))
        nearest = (self.real * cosine + self.imaginary * sine).min()
        return int(nearest) > self.error * (abs(cosine) + abs(sine))

    def needs_digits(self) -> bool:
        """Whether only points that are lost in their error keep it out of a half-plane."""
        clear = np.abs(self.real) + np.abs(self.imaginary) > _RESOLVED * self.error
        if clear.all() or self.excludes_zero:
            return False
        return not clear.any() or _bisector(self.angles[clear]) is not None

    def at_top(self) -> "Hull":
        """The points at infinite frequency, for a cell that reaches it."""
        return Hull(self.real[-1:], self.imaginary[-1:], self.error)

    def turns(self) -> Matrix:
        """The mean angle through which the points turn along each axis."""
        steps = (np.abs(np.diff(self.angles, axis=axis)) for axis in range(self.angles.ndim))
        return np.array(
            [np.minimum(d, 2 * np.pi - d).mean() * d.shape[axis] for axis, d in enumerate(steps)]
        )


class Hulls:
    """The hulls of one polynomial p(s, z₁, …, z_m), with s on the stability boundary.

    Axis 0 of a cell is ω, or tan(ω dt/2) for a sampled loop, and axis k is θ in z_k = exp(−jθ).
    If ``centred``, p is multiplied by the conjugate of p(s, 1, …, 1). The product vanishes wherever
    p does, but turns far less with the frequency, so fewer cells will do.
    """

    def __init__(self, coefficients: Matrix, sampled: bool, centred: bool) -> None:
        self.terms: tuple[int, ...] = coefficients.shape[1:]
        self.degree = len(coefficients) - 1
        columns = coefficients.reshape(len(coefficients), -1).T.tolist()
        parts = [_on_axis(_bilinear(column) if sampled else column) for column in columns]
        if centred:
            real, imaginary = (sum(part, fmpz_poly()) for part in zip(*parts, strict=True))
            parts = [_times(part, (real, -imaginary)) for part in parts]
            self.degree *= 2
        self._parts = [polynomial for part in zip(*parts, strict=True) for polynomial in part]
        self._along = lru_cache(1024)(self._along_frequency)

    @property
    def cost(self) -> float:
        """Microseconds for one cell, roughly."""
        words = max(part.height_bits() for part in self._parts) / 64
        along = len(self._parts) * self.degree * (1 + self.degree * words / 1000)
        points = (self.degree + 1) * math.prod(4 * (terms - 1) for terms in self.terms)
        return float(200 + along / 2 + points * max(self.terms) / 40)

    def over(self, cell: Cell) -> Hull:
        """The hull of ``cell``, in the shortest integers that settle where it lies."""
        for bits in _PRECISIONS:
            hull = self._shortened(cell, bits)
            if not hull.needs_digits():
                break
        return hull

    def _shortened(self, cell: Cell, bits: int) -> Hull:
        """True points start below √2·2^bits in size, and no arc enlarges them or their errors.

        Rounding one weight then adds less than 3 to the error, and the shift less than 2.
        """
        points, error = self._along(*cell[0], bits), 2
        shape: list[int] = []
        for (low, high), terms in zip(cell[1:], self.terms, strict=True):
            weights = _arc(low, high, terms - 1, bits)
            points = weights @ points.reshape(math.prod(shape), 2 * terms, -1) >> bits
            error += 3 * terms + 2
            shape.append(len(weights) // 2)
        real, imaginary = np.moveaxis(points.reshape(*shape, 2, -1), (-2, -1), (0, 1))
        return Hull(real, imaginary, error)

    def _along_frequency(self, low: float, high: float, bits: int) -> Matrix:
        """Column i holds the i-th Bernstein coefficient of each part, scaled below 2^bits."""
        rows = [_bernstein(part, self.degree, low, high) for part in self._parts]
        columns = []
        for column in zip(*rows, strict=True):
            length = max(c.bit_length() for c in column)
            columns.append([int((c << bits) >> length) for c in column])
        return _stored(columns, bits).T.copy()


def _bisector(angles: Matrix) -> float | None:
    """The middle of ``angles``, if they span less than half a turn."""
    relative = (angles - angles.flat[0] + np.pi) % (2 * np.pi) - np.pi
    least, most = relative.min(), relative.max()
    return float(angles.flat[0] + (least + most) / 2) if most - least < np.pi else None


def _bilinear(coefficients: list[int]) -> list[fmpz]:
    """The coefficients of (1 − s)^n p((1 + s)/(1 − s)), which maps the unit circle to the axis."""
    total, power = fmpz_poly(), fmpz_poly(1)
    for c in reversed(coefficients):
        total, power = total * fmpz_poly([1, 1]) + c * power, power * fmpz_poly([1, -1])
    return list(total.coeffs())


def _on_axis(coefficients: Sequence[int | fmpz]) -> Gaussian:
    """p(jω) as a polynomial in ω."""
    real, imaginary = (
        fmpz_poly([c * signs[i % 4] for i, c in enumerate(coefficients)])
        for signs in ((1, 0, -1, 0), (0, 1, 0, -1))
    )
    return real, imaginary


def _bernstein(polynomial: fmpz_poly, degree: int, low: float, high: float) -> list[fmpz]:
    """Coefficients in t ≥ 0, at ω = low + t or else ω = (high + low t)/(1 + t)."""
    (start, unit), (end, other) = (
        x.as_integer_ratio() for x in (low, high if high < math.inf else low)
    )
    common = max(unit, other)  # powers of two
    start, end, shift = start * common // unit, end * common // other, common.bit_length() - 1
    scaled = fmpz_poly([c << shift * (degree - i) for i, c in enumerate(polynomial.coeffs())])
    if high == math.inf:
        return _padded(scaled(fmpz_poly([start, 1])), degree)
    unit_interval = _padded(scaled(fmpz_poly([start, end - start])), degree)
    return _padded(fmpz_poly(unit_interval[::-1])(fmpz_poly([1, 1])), degree)


def _padded(polynomial: fmpz_poly, degree: int) -> list[fmpz]:
    return [polynomial[i] for i in range(degree + 1)]


@lru_cache(512)
def _arc(low: float, high: float, degree: int, bits: int) -> Matrix:
    """Complex rows whose convex cone holds (1, z, …, z^degree), each as two real rows.

    Before it is rounded down, the sizes of the parts of each row add up to 2^bits.
    """
    real, imaginary = _circle(degree) if high - low > 3 else _chord(low, high, degree)
    sizes = (np.abs(real) + np.abs(imaginary)).sum(axis=1, keepdims=True)
    real, imaginary = ((part << bits) // sizes for part in (real, imaginary))
    return _stored(np.hstack([real, -imaginary, imaginary, real]), bits).reshape(2 * len(real), -1)


def _circle(degree: int) -> Matrix:
    """On the whole circle each power lies in a square."""
    table = np.zeros((2, degree, 4, degree + 1), int)
    table[0, ..., 0] = 1
    for i in range(degree):
        table[:, i, :, i + 1] = degree * np.array([[1, -1, -1, 1], [1, 1, -1, -1]])
    return table.reshape(2, -1, degree + 1).astype(object)


def _chord(low: float, high: float, degree: int) -> Matrix:
    """z = u²/|u|², with u = u₀ + t u₁ between two lattice points at half the angles.

    Column i holds the coefficients in t ≥ 0 of u^(2i) |u|^(2 degree − 2i).
    """
    cosine, sine = (
        fmpz_poly([round(f(-end / 2) * 2**_ARC_BITS) for end in (low - WIDENING, high + WIDENING)])
        for f in (math.cos, math.sin)
    )
    square, size = (cosine**2 - sine**2, 2 * cosine * sine), cosine**2 + sine**2
    table = np.zeros((2, 2 * degree + 1, degree + 1), object)
    power = (fmpz_poly(1), fmpz_poly())
    for i in range(degree + 1):
        for part, polynomial in zip(table, power, strict=True):
            part[:, i] = [int(c) for c in _padded(polynomial * size ** (degree - i), 2 * degree)]
        power = _times(power, square)
    return table


def _times(a: Gaussian, b: Gaussian) -> Gaussian:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _stored(integers: ArrayLike, bits: int) -> Matrix:
    return np.array(integers, np.int64 if bits <= _WORD_BITS else object)
