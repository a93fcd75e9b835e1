"""The set of gains that a driver may choose from."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from flint import fmpq_mat

from lmisyn.problems.arrays import Matrix, as_exact

_ROUNDING = 1e-9  # relative, of an entry that depends on others
_BITS = 48  # of a parameter that others depend on, which leaves five for their sums
_FEWEST_BITS = 10


@dataclass(frozen=True)
class GainSpace:
    """K = fixed + Σ θ[i] basis[i], with lower ≤ K ≤ upper. θ[i] is the entry K.flat[free[i]]."""

    fixed: Matrix
    basis: Matrix
    free: Matrix
    lower: Matrix
    upper: Matrix

    @classmethod
    def of(cls, fixed: Matrix, lower: Matrix, upper: Matrix) -> "GainSpace":
        """The space whose parameters are the NaN entries of ``fixed``."""
        free = np.flatnonzero(np.isnan(fixed))
        basis = np.zeros((len(free), fixed.size))
        basis[np.arange(len(free)), free] = 1
        return cls(np.nan_to_num(fixed), basis.reshape(len(free), *fixed.shape), free, lower, upper)

    @property
    def size(self) -> int:
        return len(self.free)

    @property
    def entries(self) -> Matrix:
        """The fixed entries, with NaN for the parameters."""
        return np.where(self.basis.any(axis=0), np.nan, self.fixed)

    @cached_property
    def bounded(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper]).any())

    @property
    def is_tied(self) -> bool:
        """Whether some entries depend on others."""
        return bool(np.count_nonzero(self.basis) > self.size)

    @cached_property
    def rows(self) -> Matrix:
        """The basis, with one flattened matrix a row."""
        return self.basis.reshape(self.size, self.fixed.size)

    def gain(self, theta: Matrix) -> Matrix:
        return self.fixed + (theta @ self.rows).reshape(self.fixed.shape)

    def parameters(self, K: Matrix) -> Matrix:
        """The free entries of K, moved inside their bounds."""
        return np.clip(K, self.lower, self.upper).flat[self.free]

    def clipped(self, theta: Matrix) -> Matrix:
        """θ moved inside its bounds."""
        return self.parameters(self.gain(theta))

    def holds(self, K: Matrix) -> bool:
        """Whether K keeps its bounds, to within rounding."""
        return bool(np.allclose(np.clip(K, self.lower, self.upper), K, rtol=_ROUNDING, atol=0))

    def nearest(self, K: Matrix) -> Matrix:
        """The member with K's free entries."""
        theta = self.parameters(K)
        if self.is_tied and theta.any():
            # Shorter mantissas let the entries that depend on θ be exact in double precision.
            # Entries of like size share one unit, so that their sums are exact too.
            exponents = np.frexp(theta)[1]
            unit = 2.0 ** (np.minimum(exponents.max(), exponents + 2) - _BITS)
            theta = np.trunc(theta / unit) * unit
        return self.gain(theta)

    def shortened(self, K: Matrix) -> Matrix | None:
        """A member near K whose decimals are exact, so that its ties hold as typed too."""
        theta = self.parameters(K)
        for bits in range(_BITS, _FEWEST_BITS, -1) if self.is_tied and theta.any() else ():
            unit = 2.0 ** (np.frexp(theta)[1].max() - bits)
            short = self.gain(np.trunc(theta / unit) * unit)
            if all(Fraction(repr(k)) == k for k in short[self.basis.any(axis=0)].tolist()):
                return short if self.holds(short) else None
        return None

    def scaled(self, factors: Matrix) -> "GainSpace":
        """The space of K times positive ``factors``, entry by entry."""
        basis = self.basis * factors / factors.flat[self.free][:, None, None]
        return GainSpace(
            self.fixed * factors, basis, self.free, self.lower * factors, self.upper * factors
        )

    def restricted(self, constant: Matrix, left: Matrix, right: Matrix) -> "GainSpace | None":
        """The members with ``constant + left K right = 0``, or None if there are none.

        The elimination is exact, since a path that is cancelled only to rounding is still there.
        """
        if not (left.any() and right.any()):
            return None if constant.any() else self
        exact_left, exact_right = as_exact(left), as_exact(right)
        paths = [exact_left * as_exact(K) * exact_right for K in (*self.basis, self.fixed)]
        paths[-1] += as_exact(constant)
        echelon, rank = fmpq_mat([path.entries() for path in paths]).transpose().rref()
        if not rank:
            return self
        rows = np.array([[int(e.p) / int(e.q) for e in row] for row in echelon.tolist()[:rank]])
        pivots = (rows != 0).argmax(axis=1)
        if self.size in pivots:
            return None
        kept = np.setdiff1d(np.arange(self.size), pivots)
        change = -np.tensordot(rows.T, self.basis[pivots], 1)
        basis = self.basis[kept] + change[kept]
        return replace(self, fixed=self.fixed + change[-1], basis=basis, free=self.free[kept])
