"""Decide the stability of a box from the faces on which one gain of each group varies.

A group is the gains of one PID term c(s), which may stand in several entries of K. With the other
gains held, p is a polynomial in c with coefficients in s. It is stable on the group's box if it
is stable on that box's edges, even where they are infinite:

- A root at s fixes c(s), which is two linear equations in the gains. So it also occurs with only
  two gains off their ends, and with one if the equations are dependent, as they are for real s.
- For Re s > 0 and Im s > 0 no two terms of c have a real ratio. So the pairs of values that put
  a root at s move continuously with s, isolated s apart. They never lie on an edge, so their
  rectangle holds one for all such s or for none. A root at jω is a limit of these.
- Towards a real s such a pair either converges, which gives a real root, or, if p is not affine
  in c, goes to infinity with its two gains of opposite signs, which ``applies`` excludes.

The groups are taken in turn. The faces that remain are connected, so they are stable if their
corners are and no root crosses the axis on them.
"""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq, fmpz_mpoly_ctx, fmpz_poly

from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.matrix import nearest_float
from lmisyn.verify.exact.polynomials import along
from lmisyn.verify.exact.routh import as_array, is_hurwitz, last_minor

from .bernstein import (
    MAX_BITS_HANDLED,
    Map,
    TooLarge,
    ends_to_maps,
    minor_is_affordable,
    substitution,
)
from .loop import Box, End
from .orthant import rule_out
from .signs import Signs, find

# A value at which a gain is held, or the map of the open range over which it varies.
Cell = End | Map
Groups = Sequence[Sequence[int]]

_MAX_FACES = 5000
_MAX_PIECES = 200_000

# The last few questions that had no fault. The check of a result repeats those of its search.
_FAULTLESS: deque[object] = deque(maxlen=4)


@dataclass(frozen=True)
class Fault:
    """A face on which a factor is not proved stable. ``x`` is about ω² for a root jω, if known."""

    factor: Matrix
    cells: tuple[Cell, ...]
    x: fmpq | None


def applies(polynomial: Matrix, box: Box, groups: Groups) -> bool:
    """Whether ``faults`` can judge this box. ``groups`` is what ``GainLoop.groups`` gives."""
    for group in groups:
        below, above = ({i for i in group if math.isinf(box[i][side])} for side in (0, 1))
        affine = all(polynomial.shape[axis] <= 2 for axis in group)
        if not affine and below and above and len(below | above) > 1:
            return False
    return len(faces(box, groups)) <= _MAX_FACES


def is_decisive(polynomial: Matrix, groups: Groups) -> bool:
    """Whether every face is decided outright, with no search that could fail."""
    return len(groups) <= 2 and max(polynomial.shape[:-1]) <= 2


def faults(
    polynomial: Matrix, box: Box, groups: Groups, stop: Callable[[], bool] = bool
) -> Iterator[Fault]:
    """The faces that are not proved stable. With none, the box is stable.

    The first and the last coefficient must be known not to vanish on the box.
    """
    pieces, bits, faultless = 0, 0, True
    question = polynomial.tolist(), [list(ends) for ends in box], [list(g) for g in groups]
    if question in _FAULTLESS:
        return

    def spend(size: int) -> None:
        nonlocal pieces, bits
        pieces, bits = pieces + 1, bits + size
        if pieces > _MAX_PIECES or bits > MAX_BITS_HANDLED or stop():
            raise TooLarge("the proof is too large to check")

    for factor in _factors(polynomial):
        # A gain that the factor lacks may be held anywhere.
        part = [
            ends if length > 1 else [min(max(ends[0], 0.0), ends[1])] * 2
            for ends, length in zip(box, factor.shape, strict=False)
        ]
        for fault in _faults_of_factor(factor, part, groups, spend):
            faultless = False
            yield fault
    if faultless:
        _FAULTLESS.append(question)


def _factors(polynomial: Matrix) -> list[Matrix]:
    """Loops that do not act on each other both ways have a factor each, with fewer gains."""
    ring = fmpz_mpoly_ctx.get(("k", polynomial.ndim), "lex")
    _, powers = ring.from_dict(dict(np.ndenumerate(polynomial))).factor()
    return [as_array(factor) for factor, _ in powers if factor.degrees()[-1] > 0]


def _faults_of_factor(
    polynomial: Matrix, box: Box, groups: Groups, spend: Callable[[int], None]
) -> Iterator[Fault]:
    for cells in faces(box, groups):
        spend(0)
        terms = on_face(polynomial, cells)
        free = [axis for axis, length in enumerate(terms.shape[:-1]) if length > 1]
        # Two gains in which p is affine are eliminated, unbounded ones first.
        affine = [axis for axis in free if terms.shape[axis] == 2]
        eliminated = sorted(affine, key=lambda axis: math.isfinite(box[axis][1] - box[axis][0]))[:2]
        kept = [axis for axis in free if axis not in eliminated]
        if not free:
            if not is_hurwitz(list(terms.flat)):
                yield Fault(polynomial, cells, None)
        elif not kept:
            if (x := find(conditions(terms), _may_vanish)) is not None:
                yield Fault(polynomial, cells, x)
        elif len(free) == 1 and minor_is_affordable(terms):
            if (t := _minor_fails(terms.reshape(-1, terms.shape[-1]))) is not None:
                yield Fault(polynomial, tuple(gain(cell, t) for cell in cells), None)
        elif doubt := rule_out(_conditions_in(terms, eliminated, kept), _may_vanish, spend):
            held = dict(zip(kept, doubt.point or [], strict=False))
            found = (gain(c, held[i]) if i in held else c for i, c in enumerate(cells))
            yield Fault(polynomial, tuple(found), doubt.point[-1] if doubt.point else None)


def faces(box: Box, groups: Groups) -> list[tuple[Cell, ...]]:
    """The open faces on which at most one gain of each group varies, corners first."""

    def varying(cells: tuple[Cell, ...]) -> list[int]:
        return [sum(isinstance(cells[axis], tuple) for axis in group) for group in groups]

    def choices(low: End, high: End) -> list[Cell]:
        # A range with no end is two ranges that end at zero.
        ends = [end for end in (low, high) if math.isfinite(end)] or [0.0]
        return [low] if low == high else [*ends, *ends_to_maps(low, high)]

    every = itertools.product(*itertools.starmap(choices, box))
    kept = (cells for cells in every if max(varying(cells)) <= 1)
    return sorted(kept, key=lambda cells: sum(varying(cells)))


def gain(cell: Cell, t: fmpq) -> float:
    """The value at the coordinate ``t``. It is correctly rounded, so it stays in its range."""
    if not isinstance(cell, tuple):
        return float(cell)
    a, b, c, d = cell
    return nearest_float((a + b * t) / (c + d * t))


def on_face(polynomial: Matrix, cells: Sequence[Cell]) -> Matrix:
    """A positive multiple of the polynomial, in coordinates that run from 0 to ∞ on the face."""
    for axis, cell in enumerate(cells):
        degree = polynomial.shape[axis] - 1
        if isinstance(cell, tuple):
            transform = substitution(degree, *cell)
        else:
            top, bottom = Fraction(cell).as_integer_ratio()
            transform = substitution(degree, top, 0, bottom, 0)[:1]
        polynomial = along(polynomial, axis, transform)
    return polynomial


def _minor_fails(terms: Matrix) -> fmpq | None:
    """For one gain: a coordinate at or beside which Δₙ₋₁ loses the sign that it starts with."""
    minor = fmpz_poly(list(last_minor(terms)))
    start = 1 if minor[0] > 0 else -1
    return find([minor], lambda signs: signs[0] != {start})


def conditions(terms: Matrix) -> list[Any]:
    """The polynomials in x = ω² whose signs say whether a + b u + c v + d u v vanishes at jω.

    ``terms`` has at most two gains, u being the last. Write [f, g] for Im(f̄ g)/ω. A zero has
    U(u) = [a + b u, c + d u] = 0 and likewise V(v) = 0. Listed are the coefficients of U and of V,
    their common discriminant, and then the real and the imaginary parts of a, b, c and d.
    """
    return _combined(terms.reshape(-1, terms.shape[-1]), lambda part: fmpz_poly(list(part)))


def _conditions_in(terms: Matrix, eliminated: list[int], kept: list[int]) -> list[Matrix]:
    """The same where a, b, c and d depend on the gains ``kept``, as arrays with x last."""
    ring = fmpz_mpoly_ctx.get(("k", len(kept) + 1), "lex")
    shape = [terms.shape[axis] for axis in (*kept, -1)]
    rows = np.moveaxis(terms, eliminated, range(len(eliminated))).reshape(-1, *shape)
    return list(map(as_array, _combined(rows, lambda p: ring.from_dict(dict(np.ndenumerate(p))))))


def _combined(rows: Matrix, read: Callable[[Matrix], Any]) -> list[Any]:
    signed = np.zeros((4, *rows.shape[1:]), dtype=object)
    signed[: len(rows)] = rows * [(-1) ** (power // 2) for power in range(rows.shape[-1])]
    even, odd = ([read(row[..., start::2]) for row in signed] for start in (0, 1))
    ab, ac, ad, bc, bd, cd = (
        even[f] * odd[g] - odd[f] * even[g] for f, g in itertools.combinations(range(4), 2)
    )
    return [ac, ad + bc, bd, ab, ad - bc, cd, (ad + bc) ** 2 - 4 * ac * bd, *even, *odd]


def _may_vanish(signs: list[Signs]) -> bool:
    """Whether the signs of ``conditions`` allow a zero. At one, U'(u) = −V'(v)."""
    U, V, discriminant = signs[:3], signs[3:6], signs[6]
    for part, side in itertools.product((signs[7:11], signs[11:]), (-1, 1)):
        if not any(-side in term for term in part) and any(term == {side} for term in part):
            return False
    if 0 in discriminant and _has_flat_root(*U) and _has_flat_root(*V):
        return True
    return 1 in discriminant and any(_has_root(up, *U) and _has_root(-up, *V) for up in (-1, 1))


def _has_root(slope: int, q0: Signs, q1: Signs, q2: Signs) -> bool:
    """Whether q0 + q1 t + q2 t², of positive discriminant, may cross zero this way at a t > 0."""
    return (-slope in q0 and slope in q1) or (slope in q2 and -slope in q0 | q1)


def _has_flat_root(q0: Signs, q1: Signs, q2: Signs) -> bool:
    """Whether one of zero discriminant may vanish at a t > 0."""
    return 0 in q0 & q1 & q2 or any(side in q2 and -side in q1 for side in (-1, 1))
