"""The H∞ norm and its gradient, made quick for a sequence of nearby loops."""

import math

import numpy as np
from scipy.linalg.lapack import dgeev

from lmisyn.problems.arrays import Matrix

from .measuring import TINY, Measured, TrialLoop

_INFINITE, _ZERO = 1e15, 1e-30  # a frequency at which only D is left; a size that is none
_KEPT_PEAKS, _SAME_PEAK = 5, 0.02  # how many are remembered, and how far apart
_MODAL_FROM = 12  # states; from here one solve with the eigenvectors beats one for each frequency
_MODAL_GROWTH = 1e7  # of B in that basis; more shows that it is ill conditioned
_SWEEP_FROM = 40  # states; from here a Hamiltonian's eigenvalues cost more than a dense sweep
_LEVELS, _SETTLED = 15, 1e-4  # convergence is quadratic, so the rise after this one is negligible
_ABOVE, _ABOVE_D = 1e-7, 1e-4  # the next level; near the gain of D the Hamiltonian is at its worst
_MOST_COUPLING = 1e10  # product of the Hamiltonian's corners, in balanced units
_ON_AXIS = 1e-3  # generous, since a false crossing costs one evaluation and a lost one the peak
_PER_DECADE, _RESONANT = 8, 3  # a sweep's density; the least |Im / Re| of a pole that it visits
_HUMPS, _CONTENDER = 3, 0.7  # how many humps are refined, if they reach this share of the best
_HALVINGS, _FLAT = 30, 1e-6


class HinfNorm:
    """Level sets (Bruinsma and Steinbuch), started from the peaks of the loops seen before."""

    def __init__(self) -> None:
        self.peaks: list[float] = []

    def __call__(self, loop: TrialLoop, ceiling: float) -> Measured:
        value, peak = self.peak(loop, ceiling)
        if not value <= ceiling:
            return value, None
        point = (1 + 1j * peak) / (1 - 1j * peak) if loop.sampled else 1j * peak
        return _gain_and_gradient(*loop.blocks, point)

    def peak(self, loop: TrialLoop, ceiling: float = math.inf) -> tuple[float, float]:
        """The norm and its frequency, which for a sampled loop is tan(ω dt / 2)."""
        response = _Response(loop)
        poles = response.poles
        resonance = abs(poles[np.argmax(poles.real / np.abs(poles))])
        frequencies = np.array([0.0, _INFINITE, resonance, *self.peaks])
        gains = response(frequencies)
        value, peak = gains.max(), frequencies[gains.argmax()]
        if value <= ceiling:
            value, peak = response.climb(value, peak, ceiling)
        if 0 < peak < _INFINITE:
            others = (w for w in self.peaks if abs(w - peak) > _SAME_PEAK * peak)
            self.peaks = [peak, *others][:_KEPT_PEAKS]
        return value, peak


class _Response:
    """The largest singular value of C (jωI − A)⁻¹ B + D at each frequency."""

    def __init__(self, loop: TrialLoop) -> None:
        (A, B, C, D), poles = loop.blocks, loop.poles
        if loop.sampled:  # the continuous system with the same response, for z = (1 + s) / (1 − s)
            inverse, poles = np.linalg.inv(A + np.eye(loop.n)), (poles - 1) / (poles + 1)
            D = D - C @ inverse @ B
            A, B, C = np.eye(loop.n) - 2 * inverse, inverse @ B, 2 * C @ inverse
        self.A, self.B, self.C, self.D, self.poles = A, B, C, D, poles
        self.modal = None  # B and C in the basis of the eigenvectors
        if loop.n >= _MODAL_FROM:
            V = loop.eigenvectors()
            modal = np.linalg.solve(V, B)
            self.modal = (modal, C @ V) if abs(modal).max() < _MODAL_GROWTH * abs(B).max() else None

    def __call__(self, frequencies: Matrix) -> Matrix:
        if self.modal is None:
            pencils = (1j * frequencies)[:, None, None] * np.eye(len(self.A)) - self.A
            G = self.C @ np.linalg.solve(pencils, self.B[None])
        else:
            (B, C), weights = self.modal, 1 / (1j * frequencies[:, None] - self.poles)
            G = (C * weights[:, None]) @ B if len(C) < B.shape[1] else C @ (weights[..., None] * B)
        return largest_singular_values(G + self.D)

    def climb(self, value: float, peak: float, ceiling: float) -> tuple[float, float]:
        """Move to the middle of the highest interval above the current level, until none is."""
        if self.modal is not None and len(self.A) >= _SWEEP_FROM:
            return _sweep(self, value, peak, ceiling)
        for _ in range(_LEVELS):
            above = _ABOVE_D if peak == _INFINITE else _ABOVE
            crossings = self._crossings(value * (1 + above) + _ZERO)
            if crossings is None:
                return _sweep(self, value, peak, ceiling)
            if not len(crossings):
                break
            low, high = np.append(0.0, crossings[:-1]), crossings
            wide = (high > 2 * low) & (low > 0)
            frequencies = np.concatenate([(low + high) / 2, np.sqrt(low * high)[wide]])
            gains = self(frequencies)
            rise = gains.max() / (value + TINY)
            if rise > 1:
                value, peak = gains.max(), frequencies[gains.argmax()]
            if rise < 1 + _SETTLED or value > ceiling:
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
        return np.sort(imaginary[np.abs(real) < _ON_AXIS * imaginary])


def _sweep(gain: _Response, value: float, peak: float, ceiling: float) -> tuple[float, float]:
    """Sweep a grid that holds every resonance, then close in on its highest humps."""
    poles, sizes = gain.poles, np.abs(gain.poles) + _ZERO
    count = int(_PER_DECADE * math.log10(100 * sizes.max() / sizes.min()))
    decades = np.geomspace(sizes.min() / 10, sizes.max() * 10, count)
    resonances = poles.imag[poles.imag > -_RESONANT * poles.real]
    grid = np.unique(np.r_[0.0, _INFINITE, decades, resonances])
    gains = gain(grid)
    humps = 1 + np.flatnonzero((gains[1:-1] >= gains[:-2]) & (gains[1:-1] >= gains[2:]))
    for hump in humps[np.argsort(-gains[humps])[:_HUMPS]]:
        points, heights = grid[hump - 1 : hump + 2], gains[hump - 1 : hump + 2]
        for _ in range(_HALVINGS):
            is_flat = heights.min() > heights[1] * (1 - _FLAT)
            if is_flat or not _CONTENDER * value < heights[1] <= ceiling:
                break
            halves = (points[:-1] + points[1:]) / 2
            points = np.insert(points, [1, 2], halves)
            heights = np.insert(heights, [1, 2], gain(halves))
            top = 1 + heights[1:4].argmax()
            points, heights = points[top - 1 : top + 2], heights[top - 1 : top + 2]
        if heights[1] > value:
            value, peak = heights[1], points[1]
    return value, peak


def largest_singular_values(G: Matrix) -> Matrix:
    """Of each matrix in a stack."""
    if min(G.shape[1:]) == 1:
        return np.sqrt((G.real**2 + G.imag**2).sum(axis=(1, 2)))
    adjoint = G.conj().transpose(0, 2, 1)
    gram = G @ adjoint if G.shape[1] < G.shape[2] else adjoint @ G
    return np.sqrt(np.linalg.eigvalsh(gram)[:, -1])


def _gain_and_gradient(
    A: Matrix, B: Matrix, C: Matrix, D: Matrix, point: complex
) -> tuple[float, Matrix]:
    resolvent = np.linalg.inv(point * np.eye(len(A)) - A)
    X = resolvent @ B
    U, values, Vh = np.linalg.svd(C @ X + D, full_matrices=False)
    u, v = U[:, 0].conj(), Vh[0].conj()
    left, right = np.concatenate([u @ C @ resolvent, u]), np.concatenate([X @ v, v])
    return values[0], np.outer(left, right).real
