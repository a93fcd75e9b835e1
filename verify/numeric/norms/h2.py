"""The H2 norm, from a factor of the Gramian, so that a norm near zero keeps its accuracy."""

from typing import Any

import numpy as np
import scipy.linalg

from lmisyn.verify.documents.fields import Matrix

from .system import System

_UNDERFLOWS = 1e-150  # when squared


def h2_norm(A: Any, B: Any, C: Any, D: Any = 0, dt: float | None = None) -> float:
    """The root of the energy in the impulse response, sampled every ``dt`` if that is given.

    It is infinite for an unstable system, and for a continuous one whose D is not zero.
    """
    factor = impulse_factor(System.of(A, B, C, D, dt))
    return np.inf if factor is None else float(np.linalg.norm(factor))


def impulse_factor(system: System) -> Matrix | None:
    """F with F Fᴴ = ∫ G(t) G(t)ᵀ dt for the impulse response G; None if that is infinite."""
    if not system.is_stable() or (system.dt is None and system.D.any()):
        return None
    if not len(system.A):
        return system.D
    system = system.balanced()
    continuous = system.bilinear()
    T, U = scipy.linalg.rsf2csf(*scipy.linalg.schur(continuous.A))
    if (np.diag(T).real >= 0).any():
        return None
    return np.hstack([system.C @ U @ _gramian_factor(T, U.conj().T @ continuous.B), system.D])


def _gramian_factor(T: Matrix, B: Matrix) -> Matrix:
    """R with T R Rᴴ + R Rᴴ Tᴴ + B Bᴴ = 0, for a stable triangular T (Hammarling's method)."""
    R = np.zeros_like(T)
    for k in reversed(range(len(T))):
        size, root = np.linalg.norm(B[k]), np.sqrt(-2 * T[k, k].real)
        R[k, k] = size / root
        if k and size > _UNDERFLOWS:
            direction = B[k] / size * root
            shifted = T[:k, :k] + T[k, k].conj() * np.eye(k)
            pull = B[:k] @ direction.conj() + T[:k, k] * R[k, k]
            R[:k, k] = -scipy.linalg.solve_triangular(shifted, pull, check_finite=False)
            B = B[:k] - np.outer(R[:k, k], direction)
    return R
