"""Exact rational matrices, and the definiteness test on which every certificate rests."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat

from lmisyn.verify.documents.fields import Matrix

Number = float | fmpq
AnyMatrix = Any  # an ``Exact``, or its floating-point twin where one formula serves both
# How a file's doubles become a matrix: ``Exact``, ``read_as_typed``, or in floating point.
Reading = Callable[[Any], AnyMatrix]

# Each congruence gains about 14 digits of condition number.
CONGRUENCES = 8
_INTEGER_UNIT, _LEAST_EIGENVALUE = 2.0**60, 1e-15


def rational(value: Any) -> fmpq:
    """The exact value of a double, an integer or a fraction."""
    if isinstance(value, fmpq):
        return value
    if isinstance(value, int | np.integer):
        return fmpq(int(value))
    return fmpq(*(value if isinstance(value, Fraction) else float(value)).as_integer_ratio())


def typed(value: Any) -> fmpq:
    """The number as it was typed: for a double, the shortest decimal that rounds to it."""
    if isinstance(value, float | np.floating):
        return rational(Fraction(repr(float(value))))
    return rational(value)


def as_typed(values: Any) -> Matrix:
    """An array of the same shape, whose entries are rationals: the numbers as typed."""
    array = np.asarray(values)
    result = np.full(array.shape, fmpq(0), dtype=object)
    result[array != 0] = [typed(entry) for entry in array[array != 0].tolist()]
    return result


def reads_alike(*arrays: Any) -> bool:
    """Whether every number is the same as typed and as a double, as 3 and 0.25 are."""
    return all(typed(x) == rational(x) for M in arrays for x in np.unique(M).tolist())


def nearest_float(value: fmpq) -> float:
    """``value`` correctly rounded, or infinite where it overflows."""
    try:
        return int(value.p) / int(value.q)
    except OverflowError:
        return np.inf if value > 0 else -np.inf


def span(*arrays: Matrix) -> int:
    """About how many bits these doubles and the number one take over a common denominator."""
    exponents = np.concatenate([[0], *(np.frexp(M)[1].ravel() for M in arrays)])
    return int(np.ptp(exponents)) + 53


class Exact:
    """An immutable rational matrix with NumPy's operators: ``@``, ``+``, ``-``, ``.T``, slices."""

    __array_ufunc__ = None  # mixing with a float array must fail, not round

    def __init__(self, values: Any) -> None:
        if not isinstance(values, fmpq_mat):
            values = _converted(np.atleast_2d(values))
        self.flint: Any = values

    @classmethod
    def zeros(cls, rows: int, columns: int) -> "Exact":
        return cls(fmpq_mat(rows, columns))

    @classmethod
    def eye(cls, size: int) -> "Exact":
        return cls.diagonal([1] * size)

    @classmethod
    def diagonal(cls, entries: Sequence[Any]) -> "Exact":
        result = fmpq_mat(len(entries), len(entries))
        for i, entry in enumerate(entries):
            result[i, i] = rational(entry)
        return cls(result)

    @classmethod
    def block(cls, rows: Sequence[Sequence["Exact | None"]]) -> "Exact":
        """A block matrix. ``None`` is a zero block, sized by its neighbours."""
        heights = [next(b.shape[0] for b in row if b is not None) for row in rows]
        widths = [next(b.shape[1] for b in c if b is not None) for c in zip(*rows, strict=True)]
        parts = [
            [(b or cls.zeros(h, w)).entries() for b, w in zip(row, widths, strict=True)]
            for row, h in zip(rows, heights, strict=True)
        ]
        return cls._of_entries(np.block(parts))

    @classmethod
    def _of_entries(cls, entries: Matrix) -> "Exact":
        return cls(fmpq_mat(len(entries), entries.shape[1], entries.ravel().tolist()))

    @property
    def shape(self) -> tuple[int, int]:
        return self.flint.nrows(), self.flint.ncols()

    @property
    def T(self) -> "Exact":
        return Exact(self.flint.transpose())

    def entries(self) -> Matrix:
        """The entries as an array of ``fmpq`` objects."""
        return np.fromiter(self.flint.entries(), dtype=object).reshape(self.shape)

    def bits(self) -> int:
        """The length of the entries over a common denominator."""
        numerators, denominator = self.flint.numer_denom()
        return int(max(entry.bit_length() for entry in [denominator, *numerators.entries()]))

    def to_float(self) -> Matrix:
        return np.array([nearest_float(e) for e in self.flint.entries()]).reshape(self.shape)

    def __getitem__(self, index: tuple[Any, Any]) -> "Exact":
        """The submatrix at two slices or lists of indices."""
        return self._of_entries(self.entries()[index[0], :][:, index[1]])

    def __add__(self, other: "Exact") -> "Exact":
        return Exact(self.flint + other.flint)

    def __sub__(self, other: "Exact") -> "Exact":
        return Exact(self.flint - other.flint)

    def __neg__(self) -> "Exact":
        return Exact(-self.flint)

    def __matmul__(self, other: "Exact") -> "Exact":
        return Exact(self.flint * other.flint)

    def __mul__(self, factor: Any) -> "Exact":
        return Exact(self.flint * rational(factor))

    __rmul__ = __mul__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Exact) and self.shape == other.shape and self.flint == other.flint

    def he(self) -> "Exact":
        """He(M) = M + Mᵀ."""
        return self + self.T

    def trace(self) -> fmpq:
        return sum((self.flint[i, i] for i in range(self.shape[0])), fmpq(0))

    def rank(self) -> int:
        return int(self.flint.numer_denom()[0].rank())

    def inverse(self) -> "Exact":
        """Raises ``ZeroDivisionError`` for a singular matrix."""
        return Exact(self.flint.inv())

    def split(self) -> tuple["Exact", "Exact"]:
        """(T, V) from the reduced row echelon form R: R T = I picks the pivots, and R V = 0."""
        echelon, rank = self.flint.rref()
        rows, size = Exact(echelon).entries()[:rank], self.shape[1]
        pivots = [next(j for j, entry in enumerate(row) if entry) for row in rows]
        free = sorted(set(range(size)) - set(pivots))
        identity = np.eye(size, dtype=int).astype(object)
        kernel = identity[:, free]
        kernel[pivots] = -rows[:, free]
        return Exact(identity[:, pivots]), Exact(kernel)

    def is_zero(self) -> bool:
        return self == Exact.zeros(*self.shape)

    def is_negative_definite(self) -> bool:
        return (-self).is_positive_definite()

    def is_positive_definite(self) -> bool:
        """True only if the matrix is symmetric and proved positive definite.

        Floating point merely proposes a square T. If TᵀMT, formed exactly, has a positive and
        strictly dominant diagonal, it is positive definite (Gershgorin), and so is M.
        """
        if self != self.T:
            return False
        M = self.flint.numer_denom()[0]
        size = M.nrows()
        for _ in range(CONGRUENCES):
            rows = [[int(entry) for entry in row] for row in M.tolist()]
            if any(rows[i][i] <= 0 for i in range(size)):
                return False
            if all(2 * row[i] > sum(map(abs, row)) for i, row in enumerate(rows)):
                return True
            T = _whitening(rows)
            if T is None:
                return False
            M = T.transpose() * M * T
        return False


def stack(signals: Sequence[AnyMatrix]) -> AnyMatrix:
    return type(signals[0]).block([[signal] for signal in signals])


def read_as_typed(values: Any) -> Exact:
    """As ``Exact(values)``, with each double standing for the decimal that was typed."""
    return Exact(as_typed(np.atleast_2d(values)))


def read_number(read: Reading, value: float) -> fmpq:
    return read([[value]]).trace()


def _converted(array: Matrix) -> Any:
    if array.dtype == object:
        return fmpq_mat(len(array), array.shape[1], [rational(entry) for entry in array.flat])
    result = fmpq_mat(len(array), array.shape[1])
    rows, columns = np.nonzero(array)  # selections and plants are mostly zeros
    for i, j, entry in zip(
        rows.tolist(), columns.tolist(), array[rows, columns].tolist(), strict=True
    ):
        result[i, j] = fmpq(*entry.as_integer_ratio())
    return result


def _whitening(rows: list[list[int]]) -> Any:
    """An integer T that makes TᵀMT nearly a multiple of I, or None if M is plainly indefinite."""
    half = [row[i].bit_length() // 2 for i, row in enumerate(rows)]
    pairs = [[(m, half[i] + half[j]) for j, m in enumerate(row)] for i, row in enumerate(rows)]
    if any(m.bit_length() > shift + 2 for row in pairs for m, shift in row):
        return None  # an entry outweighs its two diagonal entries
    T = congruence([[m / (1 << shift) for m, shift in row] for row in pairs])
    top = max(half)
    return fmpz_mat([[t << (top - h) for t in row] for row, h in zip(T, half, strict=True)])


def congruence(M: list[list[float]]) -> list[list[int]]:
    """An integer T that makes TᵀMT nearly a multiple of a diagonal of signs."""
    values, vectors = np.linalg.eigh(M)
    T = np.rint(_INTEGER_UNIT * vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_EIGENVALUE)))
    return [[int(t) for t in row] for row in T]
