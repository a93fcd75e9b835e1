"""A closed loop at one gain, and gradients of functions of its poles."""

import numpy as np
from scipy.linalg.lapack import dgeev

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.model import Model


class Loop:
    """``M`` is [[A, B], [C, D]]. Gradients are taken with respect to M, then pulled back to K."""

    def __init__(self, model: Model, K: Matrix) -> None:
        self.model = model
        self.effective = model.effective(K)
        self.M = model.closed(self.effective)
        self.n = n = model.plant.states
        self.A = self.M[:n, :n]
        self.sampled = model.plant.dt is not None
        if not abs(self.M).max() < 1e100:
            raise np.linalg.LinAlgError("the closed loop overflows")
        real, imaginary, _, self._vectors, failed = dgeev(self.A, compute_vl=0)
        if failed:
            raise np.linalg.LinAlgError("no eigenvalues")
        self.poles = real + 1j * imaginary
        # How far each pole is beyond the stability boundary.
        self.growth = np.abs(self.poles) - 1 if self.sampled else real
        self.abscissa = float(self.growth.max())

    def eigenvectors(self) -> Matrix:
        """The right eigenvectors, unpacked from LAPACK's real form."""
        V = self._vectors.astype(complex)
        upper = np.flatnonzero(self.poles.imag > 0)
        V[:, upper] += 1j * self._vectors[:, upper + 1]
        V[:, upper + 1] = V[:, upper].conj()
        return V

    def growth_slopes(self) -> Matrix:
        """c such that a pole's growth changes by Re(c dλ)."""
        if self.sampled:
            return self.poles.conj() / (np.abs(self.poles) + 1e-300)
        return np.ones(self.n)

    def pole_gradient(self, slopes: Matrix) -> Matrix:
        """The gradient with respect to M of Σ Re(slopes[i] λ[i])."""
        V = self.eigenvectors()
        gradient = np.zeros(self.M.shape)
        gradient[: self.n, : self.n] = np.linalg.solve(V.T, (V * slopes).T).real
        return gradient

    def pull_back(self, gradient: Matrix) -> Matrix:
        """From a gradient with respect to M to one with respect to K."""
        _, L, R = self.model.factors
        gradient = L.T @ gradient @ R.T
        if self.model.has_feedthrough:
            left, right = self.model.sensitivity(self.effective)
            return left.T @ gradient @ right.T
        return gradient


def split(M: Matrix, n: int) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """A, B, C and D."""
    return M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:]
