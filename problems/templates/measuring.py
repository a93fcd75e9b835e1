"""What quick measures are made of: the loop at a trial gain, its poles and its Gramians."""

from collections.abc import Callable
from copy import copy
from typing import Self

import numpy as np
from scipy.linalg.lapack import dgebal, dgees, dgeev, dtrsyl

from lmisyn.problems.arrays import MAX_MAGNITUDE, Matrix

# Added before a division or a logarithm. The square of the second is still a normal double.
TINY, ROOT_TINY = 1e-300, 1e-150


class TrialLoop:
    """A closed loop ``M`` = [[A, B], [C, D]] with ``n`` states. Gradients have the shape of M."""

    def __init__(self, M: Matrix, n: int, sampled: bool) -> None:
        self.M, self.n, self.sampled = M, n, sampled
        if not abs(M).max() < MAX_MAGNITUDE:
            raise np.linalg.LinAlgError("the closed loop overflows")
        real, imaginary, _, self._vectors, failed = dgeev(M[:n, :n], compute_vl=0)
        if failed:
            raise np.linalg.LinAlgError("no eigenvalues")
        self.poles = real + 1j * imaginary
        # How far each pole is beyond the stability boundary.
        self.growth = np.abs(self.poles) - 1 if sampled else real
        self.abscissa = float(self.growth.max())

    @property
    def blocks(self) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        """A, B, C and D."""
        M, n = self.M, self.n
        return M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:]

    def channel(self, M: Matrix) -> Self:
        """The loop with the same A, but the inputs and outputs of ``M``."""
        other = copy(self)
        other.M = M
        return other

    def shifted(self, rate: float) -> Matrix:
        """The A of the response once it is discounted at this rate."""
        A = self.blocks[0]
        return A / (1 + rate) if self.sampled else A - rate * np.eye(self.n)

    def eigenvectors(self) -> Matrix:
        """The right eigenvectors, unpacked from LAPACK's real form."""
        V = self._vectors.astype(complex)
        upper = np.flatnonzero(self.poles.imag > 0)
        V[:, upper] += 1j * self._vectors[:, upper + 1]
        V[:, upper + 1] = V[:, upper].conj()
        return V

    def growth_slopes(self) -> Matrix:
        """c such that a pole's growth changes by Re(c dλ)."""
        return self.poles.conj() / (np.abs(self.poles) + TINY) if self.sampled else np.ones(self.n)

    def pole_gradient(self, slopes: Matrix) -> Matrix:
        """The gradient of Σ Re(slopes[i] λ[i])."""
        V = self.eigenvectors()
        gradient = np.zeros(self.M.shape)
        gradient[: self.n, : self.n] = np.linalg.solve(V.T, (V * slopes).T).real
        return gradient

    def worst_pole(self, values: Matrix, slopes: Matrix, ceiling: float) -> "Measured":
        """The largest of the poles' ``values``, each of which changes by Re(slope dλ)."""
        worst = values.argmax()
        if values[worst] > ceiling:
            return values[worst], None
        return values[worst], self.pole_gradient(slopes * (np.arange(self.n) == worst))


# measure(loop, ceiling) gives a value and its gradient. Above the ceiling it may give up early,
# with no gradient: a line search rejects such a point anyway.
Measured = tuple[float, Matrix | None]
Measure = Callable[[TrialLoop, float], Measured]


def joined(A: Matrix, B: Matrix, C: Matrix, D: Matrix) -> Matrix:
    """[[A, B], [C, D]], at a fraction of the cost of ``np.block``."""
    return np.concatenate([np.concatenate([A, B], axis=1), np.concatenate([C, D], axis=1)])


class Gramians:
    """The Lyapunov equations of one stable A, from one Schur form."""

    def __init__(self, A: Matrix, sampled: bool) -> None:
        self.A, self.sampled, identity = A, sampled, np.eye(len(A))
        A, _, _, scale, _ = dgebal(A, scale=1)
        inverse = np.linalg.inv(A + identity) if sampled else identity
        self.T, *_, Z, _, _ = dgees(lambda *_: 0, identity / 2 - inverse if sampled else A)
        scale = scale[:, None]
        self.back = scale * Z, Z / scale
        self.into = (inverse.T @ Z / scale, scale * (inverse @ Z)) if sampled else self.back[::-1]

    def solve(self, W: Matrix, dual: bool = False) -> Matrix:
        """The controllability Gramian for W = B Bᵀ, or if ``dual`` the other one for W = Cᵀ C."""
        S, back = self.into[dual], self.back[dual]
        X, factor, _ = dtrsyl(self.T, self.T, S.T @ W @ S, *("TN" if dual else "NT"))
        return back @ X @ back.T / -factor

    def slope(self, P: Matrix, Q: Matrix) -> Matrix:
        """Half the gradient of trace(C Q Cᵀ) with respect to A, given the dual Gramian P of C."""
        return P @ (self.A @ Q if self.sampled else Q)
