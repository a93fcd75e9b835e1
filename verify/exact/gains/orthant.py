"""Rule out a condition on the signs of polynomials wherever all their variables are positive.

The orthant is cut up, as in ``bernstein``, until the signs of the coefficients settle each.
How to cut is only a matter of speed: the two parts of any cut make up the piece.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.polynomials import along

from .bernstein import WHOLE, Map, Piece, halves, substitution
from .signs import ANY, Condition, Signs

_MAX_DEPTH = 200
_MAX_TURNS = 5
_STRIDE = 3  # in octaves, towards zero or infinity
_STRIDES_BEFORE_TURN = 3
_RECENT_CUTS, _FATIGUE = 8, 0.7  # each recent cut of an axis lowers its claim by this factor


@dataclass(frozen=True)
class Doubt:
    """The condition was not ruled out. It holds at ``point``, if that is known."""

    point: list[fmpq] | None


@dataclass(frozen=True)
class _Part:
    """Each polynomial is replaced by its sign once that is known."""

    polynomials: list[Piece | Signs]
    maps: tuple[Map, ...]
    closed: frozenset[int] = frozenset()  # axes that include their zero, after a turn
    cuts: tuple[int, ...] = ()  # the axes cut since the last turn
    turns: int = 0

    @property
    def open(self) -> list[Piece]:
        return [p for p in self.polynomials if isinstance(p, Piece)]


def rule_out(
    polynomials: Sequence[Matrix], condition: Condition, spend: Callable[[int], None]
) -> Doubt | None:
    """None if ``condition`` fails throughout. ``spend`` is told the size of each piece, in bits."""
    maps = (WHOLE,) * polynomials[0].ndim
    pending = [_Part([Piece.of(p[None]) for p in polynomials], maps)]
    while pending:
        part = pending.pop()
        spend(sum(p.size for p in part.open))
        signs = [_signs(p, part) if isinstance(p, Piece) else p for p in part.polynomials]
        if not condition(signs):
            continue
        kept = [s if len(s) == 1 else p for p, s in zip(part.polynomials, signs, strict=True)]
        part = replace(part, polynomials=kept)
        if not part.open or (all(a for a, *_ in part.maps) and condition(_at_corner(part))):
            return Doubt(None if part.turns else [_inside(step) for step in part.maps])
        if len(part.cuts) > _MAX_DEPTH or part.turns > _MAX_TURNS:
            return Doubt(None)
        pending += _parts(part)
    return None


def _signs(piece: Piece, part: _Part) -> Signs:
    """With no coefficient of the other sign, it can vanish only at an end that a cut made."""
    present = piece.coefficients[0] != 0
    positive = piece.coefficients[0] > 0
    if not present.any():
        return frozenset([0])
    if positive.any() and (present & ~positive).any():
        return ANY
    for axis, (a, _, _, d) in enumerate(part.maps):
        ends = [0] * bool(a or axis in part.closed) + [-1] * bool(d)
        present = present.take(ends, axis) if ends else present.any(axis, keepdims=True)
    return frozenset([1 if positive.any() else -1] + [0] * (not present.all()))


def _at_corner(part: _Part) -> list[Signs]:
    return [
        frozenset([int(np.sign(p.coefficients.flat[0]))]) if isinstance(p, Piece) else p
        for p in part.polynomials
    ]


def _inside(step: Map) -> fmpq:
    a, b, c, d = step
    return fmpq(a, c) if a else fmpq(b, c + d)


def _parts(part: _Part) -> list[_Part]:
    """Cut the axis along which signs change most, without dwelling on one."""
    axes, recent = range(len(part.maps)), part.cuts[-_RECENT_CUTS:]
    signs = [np.sign(p.coefficients[0]).astype(int) for p in part.open]
    changes = [sum(((s > 0).any(i) & (s < 0).any(i)).mean() for s in signs) for i in axes]
    axis = max(axes, key=lambda i: (changes[i] + 0.01) * _FATIGUE ** recent.count(i))
    far = [i for i in axes if not part.maps[i][3] and part.cuts.count(i) >= _STRIDES_BEFORE_TURN]
    others = [i for i in far if i != axis and changes[i]]
    if axis in far and others and all(part.maps[i][3] or i in far or not changes[i] for i in axes):
        other = max(others, key=changes.__getitem__)
        return [_turned(part, axis, other), _turned(part, other, axis)]
    parts = []
    for step in halves(_power(part, axis)):
        mapped = [p.mapped(axis, step) if isinstance(p, Piece) else p for p in part.polynomials]
        maps = next(p.maps for p in mapped if isinstance(p, Piece))
        parts.append(replace(part, polynomials=mapped, maps=maps, cuts=(*part.cuts, axis)))
    return parts


def _power(part: _Part, axis: int) -> int:
    """log₂ of the coordinate at the geometric middle, or a stride from the only finite end."""
    a, b, c, d = (entry.bit_length() for entry in part.maps[axis])
    if a and d:
        return round((a - b + c - d) / 2)
    if a or d:
        return a - b + _STRIDE if a else c - d - _STRIDE
    if part.turns:
        return 0
    slopes = []
    for piece in part.open:
        lines = np.moveaxis(piece.coefficients, axis + 1, 0)
        sizes = [max(entry.bit_length() for entry in line.flat) for line in lines]
        if len(used := np.flatnonzero(sizes)) > 1:
            slopes.append((sizes[used[0]] - sizes[used[-1]]) / (used[-1] - used[0]))
    return round(float(np.median(slopes or [0])))


def _turned(part: _Part, larger: int, smaller: int) -> _Part:
    """The part of a piece in which one unbounded coordinate is at least as large as another.

    No cut along an axis can follow a curve on which both go to infinity. But with T = 1 + t for
    both, the substitution T_larger → T_larger T_smaller turns T_larger = r T_smaller into a line.
    """
    # The ends of a bounded axis stay ends; the two unbounded ones start afresh.
    maps = tuple(WHOLE if i in (larger, smaller) else step for i, step in enumerate(part.maps))

    def shifted(array: Matrix, by: int) -> Matrix:
        for axis in (0, 1):
            array = along(array, axis, substitution(array.shape[axis] - 1, by, 1, 1, 0))
        return array

    def turned(piece: Piece) -> Piece:
        old = shifted(np.moveaxis(piece.coefficients[0], (larger, smaller), (0, 1)), -1)
        rows, columns, *rest = old.shape
        new = np.zeros((rows, columns + rows - 1, *rest), dtype=object)
        for i in range(rows):
            new[i, i : i + columns] = old[i]
        new = np.moveaxis(shifted(new, 1), (0, 1), (larger, smaller))
        return Piece(new[None], maps, piece.bits + 2 * rows + columns)

    polynomials = [turned(p) if isinstance(p, Piece) else p for p in part.polynomials]
    cuts = tuple(axis for axis in part.cuts if axis not in (larger, smaller))
    return _Part(polynomials, maps, part.closed | {larger, smaller}, cuts, part.turns + 1)
