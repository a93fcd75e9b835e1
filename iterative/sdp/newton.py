"""Newton's equations for the central path, solved by QR so that they stay accurate near its end."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import scipy.linalg

from lmisyn.problems.arrays import Matrix

from .program import triangle_entries

_SINGULAR = 1e-17  # an eigenvalue of a matrix with a unit diagonal

_triangle = cache(lambda side: triangle_entries(side, np.triu_indices))


def transformed(F: Matrix, G: Matrix) -> Matrix:
    """Gᵀ F G, for one matrix or a stack. A vector stands for a diagonal matrix."""
    if G.ndim == 1:
        return F * G**2
    half = (F.reshape(-1, len(G)) @ G).reshape(*F.shape[:-1], -1)
    return G.T @ half


def entry_scales(factors: Matrix, M: Matrix) -> Matrix:
    """What diag(factors) on both sides multiplies each entry of ``M`` by."""
    return factors**2 if M.ndim == 1 else np.outer(factors, factors)


def packed(M: Matrix, is_matrix: bool) -> Matrix:
    """The last axes as one, with inner products kept."""
    if not is_matrix:
        return M
    rows, columns, weights = _triangle(M.shape[-1])
    return M[..., rows, columns] * weights


def eigenvalues(M: Matrix) -> Matrix:
    return M if M.ndim == 1 else np.linalg.eigvalsh(M)


def identity(G: Matrix) -> Matrix:
    """Of the size and kind of Gᵀ F G."""
    return np.ones(len(G)) if G.ndim == 1 else np.eye(G.shape[1])


def root(Y: Matrix) -> Matrix:
    """G with G Gᵀ = Y, once the eigenvalues that rounding made negative are raised."""
    if Y.ndim == 1:
        return np.sqrt(np.abs(Y))
    sizes = np.sqrt(np.abs(Y.diagonal()))
    values, vectors = np.linalg.eigh(Y / np.outer(sizes, sizes))
    return sizes[:, None] * vectors * np.sqrt(np.maximum(np.abs(values), _SINGULAR))


def whitening(F: Matrix) -> Matrix:
    """G with Gᵀ F G = I. Raises ``LinAlgError`` unless F is positive definite."""
    if F.ndim == 2:
        return scipy.linalg.lapack.dtrtri(np.linalg.cholesky(F).T)[0]
    if not (F > 0).all():
        raise np.linalg.LinAlgError("a row is not positive")
    return F**-0.5


class Newton:
    """The blocks ``F`` under the congruences ``G``, as functions of a step along ``directions``."""

    def __init__(self, F: Sequence[Matrix], G: Sequence[Matrix], directions: Matrix) -> None:
        self.G, self.directions = G, directions
        parts = [packed(transformed(f[1:], g), g.ndim == 2) for f, g in zip(F, G, strict=True)]
        self._ends = np.cumsum([part.shape[1] for part in parts])[:-1]
        self.A = directions.T @ np.hstack(parts)
        self._sizes = np.linalg.norm(self.A, axis=1)
        if not (self.A.size and np.isfinite(self._sizes).all()):
            raise np.linalg.LinAlgError("there is no direction, or the blocks overflow")
        factors = scipy.linalg.lapack.dgeqrt(min(32, *self.A.shape), self.A.T / self._sizes)[0]
        self._R = factors[: len(self.A)]

    def step(self, targets: Sequence[Matrix], cost: Matrix) -> tuple[Matrix, list[Matrix]]:
        """The dx that minimises ½‖dF − targets‖² + cost · dx, and its dF in each block."""
        target = np.concatenate([packed(T, T.ndim == 2) for T in targets])
        z, pull = np.zeros(len(self.A)), self.directions.T @ cost
        for _ in range(2):  # the second pass mends what squaring the factor lost
            slope = (self.A @ (target - z @ self.A) - pull) / self._sizes
            z = z + scipy.linalg.lapack.dpotrs(self._R, slope)[0] / self._sizes
        if not np.isfinite(z).all():
            raise np.linalg.LinAlgError("the step overflows")
        return self.directions @ z, list(map(unpacked, np.split(z @ self.A, self._ends), self.G))


def unpacked(vector: Matrix, G: Matrix) -> Matrix:
    if G.ndim == 1:
        return vector
    (rows, columns, weights), M = _triangle(G.shape[1]), np.empty((G.shape[1],) * 2)
    M[rows, columns] = M[columns, rows] = vector / weights
    return M
