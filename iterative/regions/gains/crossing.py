"""The exact stabilising intervals of one parameter (Wang, Ye, Cai and Hang, Section 3.5)."""

import itertools

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.templates.ranges.pencil import Pencil

# Eigenvalues that are zero in theory come out as rounding noise, which would be a far crossing.
_FAR = 1e7
_REAL = 1e-4  # rounding turns a repeated real eigenvalue into a cluster of about this size
ON_AXIS = 1e-13  # a real part, beside the fastest pole


def is_stable(pencil: Pencil, point: Matrix) -> bool:
    """Whether the poles are clear of the imaginary axis by more than rounding."""
    poles = pencil.poles(point)
    return bool(np.all(poles.real < -ON_AXIS * np.abs(poles).max()))


def _kronecker_sum(M: Matrix, pencil: Pencil) -> Matrix:
    """M ⊗ E + E ⊗ M on symmetric matrices, less the block in which E is zero on both sides."""
    i, j = np.triu_indices(len(M))
    i, j, E = i[i < pencil.dynamic], j[i < pencil.dynamic], pencil.E
    pairs = ((i, j), (j, i))
    terms = [
        M[np.ix_(a, c)] * E[np.ix_(b, d)] for (a, b), (c, d) in itertools.product(pairs, pairs)
    ]
    return np.sum(terms, axis=0)


def crossings(pencil: Pencil, point: Matrix, direction: Matrix) -> Matrix:
    """Every t at which stability can change along point + t direction, in ascending order.

    They are 1/λ for the real eigenvalues λ of T₁⁻¹ T₂, where T₁ and T₂ are the Kronecker sums of
    the closed-loop matrix and of its slope (Proposition 3.5), and of the same quotient for the
    algebraic block (Proposition 3.7). ``point`` itself must not be a crossing.
    """
    A, H, n = pencil.at(point), np.tensordot(direction, pencil.H, 1), pencil.dynamic
    quotients = [(_kronecker_sum(A, pencil), _kronecker_sum(H, pencil)), (A[n:, n:], H[n:, n:])]
    values = np.concatenate([np.linalg.eigvals(np.linalg.solve(*pair)) for pair in quotients])
    real = (np.abs(values.imag) <= _REAL * np.abs(values)) & (np.abs(values) > 1 / _FAR)
    return np.unique(1 / values[real].real)


def stable_intervals(pencil: Pencil, point: Matrix, direction: Matrix) -> list[list[float]]:
    """The intervals of t on which point + t direction is stable.

    ``direction`` should be of the gains' typical size; crossings 10⁷ times as far are ignored.
    """
    offset = 1 / np.e  # round numbers tend to be crossings
    try:
        ends = offset + crossings(pencil, point + offset * direction, direction)
    except np.linalg.LinAlgError:  # two poles sum to zero all along the line
        return []
    intervals: list[list[float]] = []
    for low, high in itertools.pairwise([-np.inf, *ends.tolist(), np.inf]):
        if is_stable(pencil, point + middle(low, high) * direction):
            if intervals and intervals[-1][1] == low:
                intervals[-1][1] = high
            else:
                intervals.append([low, high])
    return intervals


def point_inside(box: Matrix, scales: Matrix) -> Matrix:
    """A point of ``box`` that is not needlessly far out."""
    return np.clip([middle(*ends) for ends in box / scales[:, None]] * scales, *box.T)


def middle(low: float, high: float) -> float:
    """The midpoint; of a very long interval, a point well inside the end that is nearer zero."""
    nearest = min(max(0.0, low), high)
    extent = 2 * max(1.0, abs(nearest))
    return (max(low, nearest - extent) + min(high, nearest + extent)) / 2
