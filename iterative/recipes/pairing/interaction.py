"""How much the loops of a square plant interact. No measure depends on the units of u and y."""

import numpy as np

from lmisyn.problems.arrays import Matrix

_ROUNDING = 2.0**-48  # of a number that was computed, relative to its size
_LEAST_RELATIVE_GAIN = 1e-10  # below this, a zero that elimination has disturbed
_LARGEST_RELATIVE_GAIN = 1e9  # above this, a change in the tenth digit makes the matrix singular


def rga(G: Matrix) -> Matrix:
    """The relative gain array G ∘ G⁻ᵀ, equation (2.3), of one matrix or of a stack.

    It is infinite if G is singular to working precision, and zero where rounding sets the sign.
    """
    G = G / np.abs(G).max(axis=-1, keepdims=True).clip(min=np.finfo(float).tiny)
    singular = (np.linalg.slogdet(G)[0] == 0)[..., None, None]
    inverse = np.linalg.inv(np.where(singular, np.eye(G.shape[-1]), G))
    gains = G * inverse.swapaxes(-1, -2)
    singular |= np.abs(gains).max(axis=(-2, -1), keepdims=True) >= _LARGEST_RELATIVE_GAIN
    error = _ROUNDING * np.abs(G) * (abs(inverse) @ np.abs(G) @ abs(inverse)).swapaxes(-1, -2)
    gains[np.abs(gains) <= error.clip(min=_LEAST_RELATIVE_GAIN)] = 0
    return np.where(singular, np.inf, gains)


def niederlinski(G: Matrix) -> float:
    """The Niederlinski index of the diagonal pairing, equation (2.4)."""
    return float(np.linalg.det(G / np.diag(G)))


def dria(G: Matrix, i: int, j: int, closed: Matrix | None = None) -> Matrix:
    """The decomposed relative interaction array of the loop from input j to output i, (2.18).

    Its entries sum to the loop's relative interaction 1/λᵢⱼ − 1. ``G`` may be a frequency
    response; with ``closed`` = G + C⁻¹ for a diagonal controller C, the result is the dynamic
    array (5.13).
    """
    increment = -np.outer(np.delete(G[:, j], i), np.delete(G[i], j)) / G[i, j]
    others = np.delete(np.delete(G if closed is None else closed, i, axis=0), j, axis=1)
    return increment * np.linalg.inv(others).T + 0.0


def interaction_array(G: Matrix) -> Matrix:
    """The generalised interaction ‖DRIA‖₂ of every loop, (2.22); infinite unless λᵢⱼ > 0."""
    result = np.full(G.shape, np.inf)
    for i, j in np.argwhere(np.nan_to_num(rga(G), posinf=0) > 0):
        result[i, j] = np.linalg.svd(dria(G, i, j), compute_uv=False).max(initial=0.0)
    return result
