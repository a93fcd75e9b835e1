"""Sparse matrices whose entries are known to within a radius."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
from flint import fmpq

from lmisyn.verify.documents.fields import FormatError, Matrix
from lmisyn.verify.documents.lmi_solution import Coefficients, Constraint
from lmisyn.verify.exact.matrix import Exact, as_typed, nearest_float

LAST_BIT = 2.0**-53  # a decimal is this near its double, relatively
UPWARDS = 1 + 2.0**-20  # covers the rounding of any sum of fewer than 2³⁰ nonnegative products
SMALLEST, LARGEST = 1e-60, 1e60  # of any nonzero number, so that no product of four underflows
_MOST_TERMS = 4_000_000


class Unproved(Exception):
    """The witness does not prove its claim. The message says where it fails."""


def in_range(values: object, name: str) -> Matrix:
    """``values`` as an array."""
    array = np.array(values, dtype=float)
    sizes = np.abs(array[array != 0])
    if not ((sizes >= SMALLEST) & (sizes <= LARGEST)).all():
        raise FormatError(f"the nonzero numbers of {name} must be of sizes from 1e-60 to 1e60")
    return array


def rationals(values: Matrix) -> Matrix:
    return np.fromiter((fmpq(*x.as_integer_ratio()) for x in values.tolist()), object, len(values))


def sizes_of(values: Matrix) -> Matrix:
    """Doubles no smaller than these rationals' absolute values."""
    return np.array([abs(nearest_float(value)) for value in values]) * UPWARDS


class Ball(NamedTuple):
    """Exact centres, each with a radius."""

    centre: Matrix
    radius: Matrix


class Terms(NamedTuple):
    """Each term adds ``number`` · ``held`` · ``weight`` to the entry at its row and column.

    Only the number is uncertain: by ``radius``, or if it is ``typed`` only as to its reading.
    """

    row: Matrix
    column: Matrix
    number: Matrix
    radius: Matrix
    typed: Matrix
    held: Matrix
    weight: Matrix

    @classmethod
    def of(cls, part: Coefficients, x: Matrix | None = None) -> "Terms":
        """A row for each entry, with a matrix's taken by rows. ``x`` gives the held variables."""
        number, rows = in_range(part.value, "a constraint"), np.zeros(len(part.value), dtype=int)
        if isinstance(part, Constraint):
            rows += np.array(part.row, dtype=int)
            rows = rows * part.size + np.array(part.column, dtype=int) if part.is_matrix else rows
        radius = np.maximum(LAST_BIT * np.abs(number), part.radius or 0.0)
        radius[radius > 0] = np.maximum(radius[radius > 0], LAST_BIT * SMALLEST)
        ones, typed = np.ones(len(rows)), np.full(len(rows), part.typed)
        held = ones if x is None or not part.other else x[part.other]
        return cls(rows, np.array(part.variable, dtype=int), number, radius, typed, held, ones)

    @classmethod
    def joined(cls, parts: Sequence["Terms"]) -> "Terms":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def where(self, chosen: Matrix) -> "Terms":
        return Terms(*(field[chosen] for field in self))

    def times(self, L: scipy.sparse.spmatrix) -> "Terms":
        """L times this matrix, for an L of integers below 2⁵³."""
        L = scipy.sparse.csc_matrix(L)
        L.eliminate_zeros()
        counts = np.diff(L.indptr)[self.row]
        if counts.sum() > _MOST_TERMS:
            raise Unproved("its face is too large to check")
        source = np.repeat(np.arange(len(counts)), counts)
        at = (
            L.indptr[self.row[source]] + np.arange(len(source)) - (counts.cumsum() - counts)[source]
        )
        terms = self.where(source)
        return terms._replace(row=L.indices[at].astype(int), weight=terms.weight * L.data[at])

    def _values(self, numbers: Matrix) -> Matrix:
        for factors in (self.held, self.weight):
            if (others := factors != 1).any():
                numbers[others] *= rationals(factors[others])
        return numbers

    def at(self, z: Matrix, rows: int, wobble: Matrix | None = None) -> Ball:
        """This matrix times any vector within ``wobble`` of ``z``."""
        centre = np.full(rows, fmpq(0), dtype=object)
        np.add.at(
            centre, self.row, self._values(rationals(self.number)) * rationals(z)[self.column]
        )
        spread = self.radius * np.abs(z[self.column])
        if wobble is not None:
            spread += (np.abs(self.number) + self.radius) * wobble[self.column]
        spread *= np.abs(self.held * self.weight)
        return Ball(centre, np.bincount(self.row, spread, rows) * UPWARDS)

    def in_doubles(self, shape: tuple[int, int]) -> tuple[Matrix, Matrix]:
        """The dense matrix, and radii that also cover the rounding of its sums."""
        places, factors = self.row * shape[1] + self.column, self.held * self.weight

        def summed(values: Matrix | None) -> Matrix:
            return np.bincount(places, values, shape[0] * shape[1]).reshape(shape)

        values = self.number * factors
        rounding = (summed(None) + 2) * LAST_BIT * summed(np.abs(values))
        return summed(values), (summed(self.radius * np.abs(factors)) + rounding) * UPWARDS

    def readings(self, shape: tuple[int, int]) -> list[Exact]:
        """The dense matrix for the doubles, and for the numbers as typed."""
        matrices = []
        for numbers in (rationals(self.number), as_typed(self.number)):
            M = np.full(shape, fmpq(0), dtype=object)
            np.add.at(M, (self.row, self.column), self._values(numbers))
            matrices.append(Exact(M))
        return matrices


def is_definite(M: Ball) -> bool:
    """Whether every symmetric matrix in the ball is positive definite.

    For any positive w, an error of at most R in each entry is below diag(Σⱼ Rᵢⱼ wᵢ/wⱼ).
    """
    w = np.sqrt(np.clip(sizes_of(M.centre.diagonal()), SMALLEST**2, LARGEST**2))
    margin = (M.radius * w[:, None] / w).sum(axis=1) * UPWARDS
    if not np.isfinite(margin).all():
        return False
    return (Exact(M.centre) - Exact.diagonal(margin.tolist())).is_positive_definite()


def is_nonnegative(v: Ball) -> bool:
    return bool(np.isfinite(v.radius).all() and (v.centre >= rationals(v.radius)).all())
