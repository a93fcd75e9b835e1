"""Prove that polynomials have no common zero on a box, piece by piece.

A piece has one coordinate t ∈ [0, ∞] for each variable. A polynomial in t with no negative
coefficient and positive corner coefficients is positive on all of it (Bernstein's bound).
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from flint import fmpz_poly

from lmisyn.verify.documents.fields import FormatError, Matrix, matrix
from lmisyn.verify.exact.cover import Cover, Uncovered
from lmisyn.verify.exact.polynomials import along
from lmisyn.verify.exact.routh import last_minor

from .loop import Box, End

# (a, b, c, d) stands for (a + b t)/(c + d t). With d = 0 the end t = ∞ is not in the piece.
Map = tuple[int, int, int, int]

WHOLE: Map = (0, 1, 1, 0)
MAX_CUT = 1000
MAX_TERMS = 3
MAX_STEPS = 200_000
_MAX_BITS_HELD = 2e9
MAX_BITS_HANDLED = 2e11
_OVERHEAD_BITS = 1000  # what a Python integer costs beside its digits
_MAX_MINOR_WORK = 3e8


class TooLarge(FormatError):
    """A proof would take more time or memory than a checker should have to spend."""


@lru_cache(maxsize=256)
def substitution(degree: int, a: int, b: int, c: int, d: int) -> Matrix:
    """The matrix that takes the coefficients of f(x) to those of (c + dt)^degree f(x(t))."""
    result = np.zeros((degree + 1, degree + 1), dtype=object)
    for i in range(degree + 1):
        column = (fmpz_poly([a, b]) ** i * fmpz_poly([c, d]) ** (degree - i)).coeffs()
        result[: len(column), i] = [int(entry) for entry in column]
    return result


def halves(power: int) -> list[Map]:
    """The maps onto t ≥ 2^power and t ≤ 2^power."""
    top, bottom = (1 << power, 1) if power >= 0 else (1, 1 << -power)
    return [(top, top, bottom, 0), (0, top, bottom, bottom)]


@dataclass(frozen=True)
class Piece:
    """Polynomials on part of the box. Axis 0 of ``coefficients`` counts the polynomials."""

    coefficients: Matrix
    maps: tuple[Map, ...]
    bits: int  # about the length of the longest coefficient

    @classmethod
    def of(cls, polynomials: Matrix) -> "Piece":
        """The polynomials as they stand, less the powers that none of them has."""
        used = [slice(powers.max(initial=0) + 1) for powers in np.nonzero(polynomials)[1:]]
        bits = max(entry.bit_length() for entry in polynomials.flat)
        return cls(polynomials[:, *used], (WHOLE,) * len(used), bits)

    @property
    def size(self) -> int:
        """About how many bits it takes."""
        return self.coefficients.size * (self.bits + _OVERHEAD_BITS)

    def mapped(self, axis: int, step: Map) -> "Piece":
        """The piece after substituting ``step`` for the coordinate on ``axis``."""
        degree = self.coefficients.shape[axis + 1] - 1
        (a, b, c, d), (e, f, g, h) = self.maps[axis], step
        joined = (a * g + b * e, a * h + b * f, c * g + d * e, c * h + d * f)
        return Piece(
            along(self.coefficients, axis + 1, substitution(degree, *step)),
            (*self.maps[:axis], joined, *self.maps[axis + 1 :]),
            self.bits + degree * max(map(abs, step)).bit_length(),
        )

    def is_positive(self, weights: Matrix) -> bool:
        """Whether Σ (weights[i, 0] + weights[i, 1] t + ⋯) fᵢ > 0, t being the last coordinate."""
        ratios = [weight.as_integer_ratio() for weight in weights.flat]
        common = max(denominator for _, denominator in ratios)
        *shape, length = self.coefficients.shape[1:]
        total = np.zeros((*shape, length + weights.shape[1] - 1), dtype=object)
        for (i, power), (top, bottom) in zip(np.ndindex(weights.shape), ratios, strict=True):
            total[..., power : power + length] += self.coefficients[i] * (top * common // bottom)
        corners = np.ix_(*([0, -1] if d else [0] for _, _, _, d in self.maps))
        return bool(np.all(total[corners] > 0) and np.all(total >= 0))


class Bernstein(Cover[Piece]):
    """Polynomials on a box. A cut is at t = 2^position, and the part with larger t comes first."""

    def __init__(self, polynomials: Matrix, box: Box) -> None:
        super().__init__([], len(box))
        self._handled, whole = 0, Piece.of(polynomials)
        for maps in itertools.product(*(ends_to_maps(*ends) for ends in box)):
            piece = whole
            for axis, step in enumerate(maps):
                piece = piece.mapped(axis, step)
            self.pending.append(self._counted(piece))

    def _counted(self, piece: Piece) -> Piece:
        self._handled += piece.size
        held = piece.size * (len(self.pending) + 1)
        if held > _MAX_BITS_HELD or self._handled > MAX_BITS_HANDLED:
            raise TooLarge("the proof is too large to check")
        return piece

    def halves(self, piece: Piece, axis: int, position: int) -> list[Piece]:
        if type(position) is not int or abs(position) > MAX_CUT:
            raise FormatError(f"a cut must be two whole numbers, at most {MAX_CUT} in size")
        return [self._counted(piece.mapped(axis, step)) for step in halves(position)]

    def is_proved_by(self, tree: Sequence[object]) -> bool:
        """Whether the weights at the leaves of ``tree`` prove that there is no common zero."""
        if len(tree) > MAX_STEPS:
            raise TooLarge(f"the proof has more than {MAX_STEPS} steps")
        try:
            for piece, leaf in self.leaves(tree):
                weights = matrix(leaf, "weights", len(piece.coefficients))
                if not 1 <= weights.shape[1] <= MAX_TERMS:
                    raise FormatError(f"each row of weights must hold 1 to {MAX_TERMS} numbers")
                if not piece.is_positive(weights):
                    return False
        except Uncovered:
            return False
        return True


def ends_to_maps(low: End, high: End) -> list[Map]:
    """Maps of t ∈ [0, ∞] whose images make up the range."""
    if math.isinf(low) and math.isinf(high):
        return [(0, -1, 1, 0), (0, 1, 1, 0)]
    if math.isinf(low) or math.isinf(high):
        top, bottom = Fraction(high if math.isinf(low) else low).as_integer_ratio()
        return [(top, -bottom if math.isinf(low) else bottom, bottom, 0)]
    bottom = math.lcm(Fraction(low).denominator, Fraction(high).denominator)
    return [(int(Fraction(low) * bottom), int(Fraction(high) * bottom), bottom, bottom)]


def minor_is_affordable(polynomial: Matrix, share: float = 1.0) -> bool:
    """Whether expanding Δₙ₋₁ takes at most this share of the work that a checker will do."""
    *lengths, n = (length - 1 for length in polynomial.shape)
    bits = max(entry.bit_length() for entry in polynomial.flat)
    terms = math.prod(degree * (n - 1) + 1 for degree in lengths)
    return terms * n * n * bits <= _MAX_MINOR_WORK * share


def obligations(polynomial: Matrix, box: Box, crossing: str) -> Iterator[tuple[str, Bernstein]]:
    """What must not vanish on the box if no root is to leave the left half-plane.

    A root leaves through infinity, through zero or at ±jω. ``crossing`` says what rules out the
    last: "hurwitz" is Δₙ₋₁ ≠ 0; "frequency" is that e and o have no common zero x ≥ 0, where
    p(jω) = e(ω²) + jω o(ω²); "edges" needs no cover, and is left to the caller.
    """
    yield "leading", Bernstein(polynomial[None, ..., -1], box)
    yield "constant", Bernstein(polynomial[None, ..., 0], box)
    if crossing == "hurwitz":
        if not minor_is_affordable(polynomial):
            raise TooLarge("the Hurwitz determinant is too large to expand")
        yield "hurwitz", Bernstein(last_minor(polynomial)[None], box)
    elif crossing != "edges":
        *shape, length = polynomial.shape
        parts = np.zeros((2, *shape, (length + 1) // 2), dtype=object)
        for power in range(length):
            parts[power % 2, ..., power // 2] = polynomial[..., power] * (-1) ** (power // 2)
        yield "frequency", Bernstein(parts, [*box, (0.0, math.inf)])
