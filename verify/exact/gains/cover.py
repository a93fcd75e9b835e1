"""Prove that polynomials have no common zero on a box, piece by piece.

A piece has one coordinate t ∈ [0, ∞] for each variable. A polynomial in t with no negative
coefficient and positive corner coefficients is positive on all of it (Bernstein's bound).
Pieces arise only by cutting one in two, so they cover the box when none is left over.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from flint import fmpz_poly

from lmisyn.verify.documents.fields import FormatError, Matrix, matrix
from lmisyn.verify.exact.routh import last_minor

from .loop import along

# (a, b, c, d) stands for (a + b t)/(c + d t). With d = 0 the end t = ∞ is not in the piece.
Map = tuple[int, int, int, int]

MAX_CUT = 1000
MAX_TERMS = 3
MAX_STEPS = 200_000
_MAX_BITS_HELD = 2e9
MAX_BITS_HANDLED = 2e11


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
    """The maps onto t ≤ 2^power and t ≥ 2^power."""
    top, bottom = (1 << power, 1) if power >= 0 else (1, 1 << -power)
    return [(0, top, bottom, bottom), (top, top, bottom, 0)]


@dataclass(frozen=True)
class Piece:
    """Polynomials on part of the box. Axis 0 of ``coefficients`` counts the polynomials."""

    coefficients: Matrix
    maps: tuple[Map, ...]
    bits: int  # about the length of the longest coefficient
    depth: int

    def mapped(self, axis: int, step: Map) -> "Piece":
        """The piece after substituting ``step`` for the coordinate on ``axis``."""
        degree = self.coefficients.shape[axis + 1] - 1
        (a, b, c, d), (e, f, g, h) = self.maps[axis], step
        joined = (a * g + b * e, a * h + b * f, c * g + d * e, c * h + d * f)
        return Piece(
            along(self.coefficients, axis + 1, substitution(degree, *step)),
            (*self.maps[:axis], joined, *self.maps[axis + 1 :]),
            self.bits + degree * max(map(abs, step)).bit_length(),
            self.depth + 1,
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


class Cover:
    """The pieces of a box that are still to be proved; steps act on the last of them."""

    def __init__(self, polynomials: Matrix, box: Sequence[Sequence[float]]) -> None:
        used = np.nonzero(polynomials)[1:]
        trimmed = polynomials[(slice(None), *(slice(powers.max(initial=0) + 1) for powers in used))]
        bits = max(entry.bit_length() for entry in trimmed.flat)
        self.pending: list[Piece] = []
        self._handled = 0
        for maps in itertools.product(*(ends_to_maps(*ends) for ends in box)):
            piece = Piece(trimmed, ((0, 1, 1, 0),) * len(box), bits, -len(box))
            for axis, step in enumerate(maps):
                piece = piece.mapped(axis, step)
            self._add(piece)

    def _add(self, piece: Piece) -> None:
        self.pending.append(piece)
        size = piece.coefficients.size * (piece.bits + 1000)
        self._handled += size
        if size * len(self.pending) > _MAX_BITS_HELD or self._handled > MAX_BITS_HANDLED:
            raise TooLarge("the proof is too large to check")

    def cut(self, axis: int, power: int) -> None:
        """Cut the last piece at t = 2^power. The part with the larger t comes last."""
        piece = self.pending.pop()
        for step in halves(power):
            self._add(piece.mapped(axis, step))

    def discharge(self, weights: Matrix) -> bool:
        """Remove the last piece if ``weights`` prove that it holds no common zero."""
        proved = self.pending[-1].is_positive(weights)
        if proved:
            self.pending.pop()
        return proved

    def replay(self, steps: list[Any]) -> bool:
        """Whether ``steps`` prove every piece."""
        if len(steps) > MAX_STEPS:
            raise TooLarge(f"the proof has more than {MAX_STEPS} steps")
        for step in steps:
            if not self.pending:
                return False
            piece = self.pending[-1]
            if not isinstance(step, list) or not step:
                raise FormatError("each step of a proof must be a cut or a list of weights")
            if isinstance(step[0], list):
                weights = matrix(step, "weights", len(piece.coefficients))
                if not 1 <= weights.shape[1] <= MAX_TERMS:
                    raise FormatError(f"each row of weights must hold 1 to {MAX_TERMS} numbers")
                if not self.discharge(weights):
                    return False
            elif [type(entry) for entry in step] != [int, int] or abs(step[1]) > MAX_CUT:
                raise FormatError(f"a cut must be two whole numbers, at most {MAX_CUT} in size")
            elif 0 <= step[0] < len(piece.maps):
                self.cut(*step)
            else:
                return False
        return not self.pending


def ends_to_maps(low: float, high: float) -> list[Map]:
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
    return math.prod(degree * (n - 1) + 1 for degree in lengths) * n * n * bits <= 3e8 * share


def obligations(
    polynomial: Matrix, box: Sequence[Sequence[float]], crossing: str
) -> Iterator[tuple[str, Cover]]:
    """What must not vanish on the box if no root is to leave the left half-plane.

    A root leaves through infinity, through zero or at ±jω. ``crossing`` says what rules out the
    last: "hurwitz" is Δₙ₋₁ ≠ 0; "frequency" is that e and o have no common zero x ≥ 0, where
    p(jω) = e(ω²) + jω o(ω²); "edges" needs no cover, and is left to the caller.
    """
    yield "leading", Cover(polynomial[None, ..., -1], box)
    yield "constant", Cover(polynomial[None, ..., 0], box)
    if crossing == "hurwitz":
        if not minor_is_affordable(polynomial):
            raise TooLarge("the Hurwitz determinant is too large to expand")
        yield "hurwitz", Cover(last_minor(polynomial)[None], box)
    elif crossing != "edges":
        *shape, length = polynomial.shape
        parts = np.zeros((2, *shape, (length + 1) // 2), dtype=object)
        for power in range(length):
            parts[power % 2, ..., power // 2] = polynomial[..., power] * (-1) ** (power // 2)
        yield "frequency", Cover(parts, [*box, (0.0, math.inf)])
