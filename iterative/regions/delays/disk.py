"""Disk margins: how far gain and phase may change together (Seiler, Packard and Gahinet 2020)."""

import math

import numpy as np
import scipy.optimize

from lmisyn.problems.arrays import Matrix
from lmisyn.verify.documents.margins import Disk

from .response import LoopResponse

_PEAKS, _MOST_SCALINGS, _SWEEPS = 4, 150, 8
_RIVAL, _TIE = 0.9, 1 + 1e-6  # beside the peak: a summit worth refining, and a bound not worth it
_PLACE = 1e-4  # of a peak, in steps of the grid
_NO_GAIN = 1e-6  # a least gain below this is zero but for rounding
_UNCOUPLED, _TINY = 1e-14, 1e-300  # added to each coupling, beside the diagonal and outright


def disk_margin(loop: LoopResponse) -> Disk:
    """The α for which each channel tolerates any factor (1 + δ/2)/(1 − δ/2) with |δ| < α.

    It is 1 over the peak of the diagonally scaled norm of S − I/2, which is the structured
    singular value for up to three channels and an upper bound on it for more.
    """
    grid = loop.frequencies
    half = np.eye(loop.channels) / 2
    rough = np.linalg.norm(_balanced(loop.response(grid) + half), 2, axis=(1, 2))

    def gain(frequency: float) -> float:
        return _scaled_norm(_balanced(loop.response(frequency) + half)[0])

    # Balancing only bounds the scaled norm, so refine the highest bounds until none can win.
    gains = np.zeros(len(grid))
    for i in np.argsort(-rough)[:_MOST_SCALINGS]:
        if rough[i] > gains.max() * _TIE:
            gains[i] = gain(grid[i])
        rough[i] = gains[i] or rough[i]
    padded = np.pad(rough, 1)
    summits = np.flatnonzero((rough >= padded[:-2]) & (rough >= padded[2:]))
    peak, frequency = 0.0, 0.0
    for i in summits[np.argsort(-rough[summits])[:_PEAKS]]:
        if rough[i] > _RIVAL * peak:
            low, high = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
            best = scipy.optimize.minimize_scalar(
                lambda w: -gain(w), bounds=(low, high), options={"xatol": _PLACE * (high - low)}
            )
            peak, frequency = max((peak, frequency), (-best.fun, best.x), (rough[i], grid[i]))
    size = 1 / peak
    least = (2 - size) / (2 + size)
    least, most = (least, 1 / least) if least > _NO_GAIN else (0.0, math.inf)
    return Disk(size, [least, most], 2 * math.atan(size / 2), frequency)


def _balanced(M: Matrix) -> Matrix:
    """Each matrix of a stack after Osborne's diagonal similarity, which evens out its entries."""
    M = M.copy()
    floor = _UNCOUPLED * np.abs(np.diagonal(M, axis1=1, axis2=2)).max(axis=1) + _TINY
    for k in list(range(M.shape[-1])) * _SWEEPS:
        row, column = (
            np.linalg.norm(np.delete(part, k, axis=1), axis=1) + floor
            for part in (M[:, k], M[:, :, k])
        )
        scale = np.sqrt(column / row)[:, None]
        M[:, k] *= scale
        M[:, :, k] /= scale
    return M


def _scaled_norm(M: Matrix) -> float:
    """The least norm of D M D⁻¹, which is convex in log D. Balancing is optimal up to 2 x 2."""

    def norm(logs: Matrix) -> tuple[float, Matrix]:
        U, values, Vh = np.linalg.svd(M * np.exp(logs[:, None] - logs))
        return values[0], values[0] * (np.abs(U[:, 0]) ** 2 - np.abs(Vh[0]) ** 2)

    start = np.zeros(len(M))
    if len(M) <= 2:
        return float(norm(start)[0])
    return float(scipy.optimize.minimize(norm, start, jac=True, bounds=[(-9, 9)] * len(M)).fun)
