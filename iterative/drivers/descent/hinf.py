"""The H∞ norm and its gradient, made quick for a sequence of nearby loops."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgeev

from lmisyn.problems.arrays import Matrix

from .loop import Loop, split

_INFINITE = 1e15  # a frequency at which only D is left
_MOST_COUPLING = 1e10  # product of the Hamiltonian's corners, in balanced units
_MODAL_FROM = 12  # states; from here one solve with the eigenvectors beats one for each frequency
_SWEEP_FROM = 40  # states; from here a Hamiltonian's eigenvalues cost more than a dense sweep


class HinfNorm:
    """Level sets (Bruinsma and Steinbuch), started from the peaks of the loops seen before."""

    def __init__(self) -> None:
        self.peaks: list[float] = []

    def __call__(self, M: Matrix, loop: Loop, ceiling: float) -> tuple[float, Matrix | None]:
        """The norm of the system M, which has the poles of ``loop``, and its gradient."""
        system = split(M, loop.n)
        poles = loop.poles
        if loop.sampled:
            poles = (poles - 1) / (poles + 1)
        A, B, C, D = _bilinear(*system) if loop.sampled else system
        response = _Response(poles, A, B, C, D, _modal_form(loop, B, C))

        resonance = abs(poles[np.argmax(poles.real / np.abs(poles))])
        frequencies = np.array([0.0, _INFINITE, resonance, *self.peaks])
        gains = response(frequencies)
        value, peak = gains.max(), frequencies[gains.argmax()]
        if value <= ceiling:
            value, peak = response.climb(value, peak, ceiling)
        if 0 < peak < _INFINITE:
            self.peaks = [peak, *(w for w in self.peaks if abs(w - peak) > 0.02 * peak)][:5]
        if not value <= ceiling:
            return value, None
        point = (1 + 1j * peak) / (1 - 1j * peak) if loop.sampled else 1j * peak
        return _gain_and_gradient(*system, point)


def _modal_form(loop: Loop, B: Matrix, C: Matrix) -> tuple[Matrix, Matrix] | None:
    """B and C in the basis of the eigenvectors, if that pays and is well conditioned."""
    if loop.n < _MODAL_FROM:
        return None
    V = loop.eigenvectors()
    modal = np.linalg.solve(V, B)
    return (modal, C @ V) if abs(modal).max() < 1e7 * abs(B).max() else None


@dataclass(frozen=True)
class _Response:
    """The largest singular value of C (jωI − A)⁻¹ B + D at each frequency."""

    poles: Matrix
    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    modal: tuple[Matrix, Matrix] | None

    def __call__(self, frequencies: Matrix) -> Matrix:
        if self.modal is None:
            pencils = (1j * frequencies)[:, None, None] * np.eye(len(self.A)) - self.A
            G = self.C @ np.linalg.solve(pencils, self.B[None])
        else:
            (B, C), weights = self.modal, 1 / (1j * frequencies[:, None] - self.poles)
            G = (C * weights[:, None]) @ B if len(C) < B.shape[1] else C @ (weights[..., None] * B)
        return _largest_singular_values(G + self.D)

    def climb(self, value: float, peak: float, ceiling: float) -> tuple[float, float]:
        """Move to the middle of the highest interval above the current level, until none is."""
        if self.modal is not None and len(self.A) >= _SWEEP_FROM:
            return _sweep(self, value, peak, ceiling)
        for _ in range(15):
            # Just above the gain of D, the Hamiltonian is at its worst.
            crossings = self._crossings(value * (1 + (1e-4 if peak == _INFINITE else 1e-7)) + 1e-30)
            if crossings is None:
                return _sweep(self, value, peak, ceiling)
            if not len(crossings):
                break
            low, high = np.append(0.0, crossings[:-1]), crossings
            wide = (high > 2 * low) & (low > 0)
            frequencies = np.concatenate([(low + high) / 2, np.sqrt(low * high)[wide]])
            gains = self(frequencies)
            rise = gains.max() / (value + 1e-300)
            if rise > 1:
                value, peak = gains.max(), frequencies[gains.argmax()]
            if rise < 1 + 1e-4 or value > ceiling:  # convergence is quadratic
                break
        return value, peak

    def _crossings(self, level: float) -> Matrix | None:
        """The frequencies at which a singular value may equal ``level``.

        None if rounding could hide them, as at very high gain. A descent would seek out such loops.
        """
        A, B, C, D, n = self.A, self.B, self.C / level, self.D / level, len(self.A)
        H = np.empty((2 * n, 2 * n))
        if D.any():
            F = np.linalg.solve(np.eye(D.shape[1]) - D.T @ D, np.hstack([D.T @ C, B.T]))
            H[:n], H[n:, :n] = B @ F, -C.T @ (C + D @ F[:, :n])
            H[:n, :n] += A
        else:
            H[:n, :n], H[:n, n:], H[n:, :n] = A, B @ B.T, -C.T @ C
        H[n:, n:] = -H[:n, :n].T
        if not abs(H[:n, n:]).max() * abs(H[n:, :n]).max() < _MOST_COUPLING:
            return None
        real, imaginary, *_ = dgeev(H, compute_vl=0, compute_vr=0, overwrite_a=1)
        return np.sort(imaginary[np.abs(real) < 1e-3 * imaginary])


def _sweep(gain: _Response, value: float, peak: float, ceiling: float) -> tuple[float, float]:
    """Sweep a grid that holds every resonance, then close in on its three highest humps."""
    poles, sizes = gain.poles, np.abs(gain.poles) + 1e-30
    count = int(8 * math.log10(100 * sizes.max() / sizes.min()))
    decades = np.geomspace(sizes.min() / 10, sizes.max() * 10, count)
    grid = np.unique(np.r_[0.0, _INFINITE, decades, poles.imag[poles.imag > -3 * poles.real]])
    gains = gain(grid)
    humps = 1 + np.flatnonzero((gains[1:-1] >= gains[:-2]) & (gains[1:-1] >= gains[2:]))
    for hump in humps[np.argsort(-gains[humps])[:3]]:
        points, heights = grid[hump - 1 : hump + 2], gains[hump - 1 : hump + 2]
        for _ in range(30):
            if not 0.7 * value < heights[1] <= ceiling or heights.min() > heights[1] * (1 - 1e-6):
                break
            halves = (points[:-1] + points[1:]) / 2
            points = np.insert(points, [1, 2], halves)
            heights = np.insert(heights, [1, 2], gain(halves))
            top = 1 + heights[1:4].argmax()
            points, heights = points[top - 1 : top + 2], heights[top - 1 : top + 2]
        if heights[1] > value:
            value, peak = heights[1], points[1]
    return value, peak


def _largest_singular_values(G: Matrix) -> Matrix:
    if min(G.shape[1:]) == 1:
        return np.sqrt((G.real**2 + G.imag**2).sum(axis=(1, 2)))
    adjoint = G.conj().transpose(0, 2, 1)
    gram = G @ adjoint if G.shape[1] < G.shape[2] else adjoint @ G
    return np.sqrt(np.linalg.eigvalsh(gram)[:, -1])


def _bilinear(A: Matrix, B: Matrix, C: Matrix, D: Matrix) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """The continuous system with the same response, under z = (1 + s) / (1 − s)."""
    inverse = np.linalg.inv(A + np.eye(len(A)))
    return np.eye(len(A)) - 2 * inverse, inverse @ B, 2 * C @ inverse, D - C @ inverse @ B


def _gain_and_gradient(
    A: Matrix, B: Matrix, C: Matrix, D: Matrix, point: complex
) -> tuple[float, Matrix]:
    resolvent = np.linalg.inv(point * np.eye(len(A)) - A)
    X = resolvent @ B
    U, values, Vh = np.linalg.svd(C @ X + D, full_matrices=False)
    u, v = U[:, 0].conj(), Vh[0].conj()
    return values[0], np.outer(
        np.concatenate([u @ C @ resolvent, u]), np.concatenate([X @ v, v])
    ).real
