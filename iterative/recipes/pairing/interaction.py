"""How much the loops of a square plant interact. No measure depends on the units of u and y."""

import numpy as np

from lmisyn.problems.arrays import Matrix

# A relative gain below this is taken for a zero that rounding has disturbed.
_LEAST_RELATIVE_GAIN = 1e-10


def rga(G: Matrix) -> Matrix:
    """The relative gain array G ∘ G⁻ᵀ, equation (2.3)."""
    return G * np.linalg.inv(G).T + 0.0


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
    for i, j in np.argwhere(rga(G) > _LEAST_RELATIVE_GAIN):
        result[i, j] = np.linalg.svd(dria(G, i, j), compute_uv=False).max(initial=0.0)
    return result


def failure_sequence(G: Matrix, loop: int) -> tuple[list[int], Matrix]:
    """The order in which Algorithm 2.2 fails the other diagonal loops, and the DRIS (2.34).

    Each step fails the loop whose loss lowers the relative interaction most. That drop is taken
    from determinants, which gives the values of (2.40) and (2.41) and allows zeros in ``G``.
    """
    scaled = G / np.diag(G)

    def gain_ratio(closed: list[int]) -> float:
        both = [loop, *closed]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.linalg.det(scaled[np.ix_(both, both)]) / np.linalg.det(
                scaled[np.ix_(closed, closed)]
            )

    working = [k for k in range(len(G)) if k != loop]
    order, ratios = [], [gain_ratio(working)]
    while working:
        after = [gain_ratio([k for k in working if k != failed]) for failed in working]
        worst = int(np.argmin(np.nan_to_num(after, nan=np.inf)))
        order.append(working.pop(worst))
        ratios.append(after[worst])
    with np.errstate(invalid="ignore"):
        return order, 0.0 - np.diff(ratios)
