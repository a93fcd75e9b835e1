"""Eigenvalue assignment by static output feedback, under Kimura's condition rank B + rank C > n.

Some poles get left eigenvectors and the others right eigenvectors orthogonal to those. The gain
then follows from one linear system. The freedom that is left is drawn at random.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import matrix_balance, null_space, orth
from scipy.optimize import linear_sum_assignment

from lmisyn.problems.arrays import Matrix

_DRAWS = 40
_TOLERANCE = 1e-6  # the relative error of a simple pole
_ROUNDING = 1e-11  # of a matrix, relative to its size


def assigning_gains(A: Matrix, B: Matrix, C: Matrix, poles: Matrix, seed: int) -> Iterator[Matrix]:
    """Gains F for which A − B F C has the self-conjugate ``poles``; none if every draw fails."""
    speed, random = np.abs(poles).max(), np.random.default_rng(seed)
    _, (scale, _) = matrix_balance(A, permute=False, separate=True)
    balanced = A * scale / scale[:, None] / speed
    inputs, to_inputs = _basis(B / scale[:, None] / speed)
    outputs, to_outputs = _basis((C * scale).T)
    for draw in range(_DRAWS):
        try:
            if draw % 2:
                gain = _draw(balanced.T, outputs, inputs.T, poles / speed, random).T
            else:
                gain = _draw(balanced, inputs, outputs.T, poles / speed, random)
        except np.linalg.LinAlgError:
            continue
        F = to_inputs @ gain @ to_outputs.T
        if _has_poles(A - B @ F @ C, poles):
            yield F


def _basis(M: Matrix) -> tuple[Matrix, Matrix]:
    """An orthonormal basis U of the columns of M, whatever their sizes, and T with M T = U."""
    sizes = np.linalg.norm(M, axis=0)
    sizes[sizes == 0] = 1
    U = orth(M / sizes, rcond=_ROUNDING)
    return U, np.linalg.lstsq(M / sizes, U, rcond=_ROUNDING)[0] / sizes[:, None]


def _draw(A: Matrix, B: Matrix, C: Matrix, poles: Matrix, random: np.random.Generator) -> Matrix:
    n = len(A)
    right: list[complex] = []
    left: list[complex] = []
    room = len(C)
    upper = random.permutation(poles[poles.imag >= 0])
    for pole in upper:
        width = 2 if pole.imag else 1
        (right if width <= room else left).append(pole)
        room -= width * (width <= room)
    # Conjugate pairs may leave one output over. Then fewer combinations of them are fed back.
    mixing = orth(random.normal(size=(len(C), len(C) - room))).T if room else np.eye(len(C))
    C = mixing @ C
    W = _vectors(A.T, C.T, left, np.zeros((0, n)), random)[:n]
    V, G = np.vsplit(_vectors(A, B, right, W.T, random), [n])
    return np.linalg.solve((C @ V).T, G.T).T @ mixing


def _vectors(
    A: Matrix, B: Matrix, poles: list[complex], normal: Matrix, random: np.random.Generator
) -> Matrix:
    """Real columns [v; g] with (A − λ I) v = B g and ``normal`` v = 0, for each pole λ."""
    n, r = B.shape
    columns = [np.zeros((n + r, 0))]
    for pole in poles:
        shifted = A - (pole if pole.imag else pole.real) * np.eye(n)
        choices = null_space(np.block([[shifted, -B], [normal, np.zeros((len(normal), r))]]))
        if not choices.size:
            raise np.linalg.LinAlgError
        vector = choices @ (random.normal(size=(choices.shape[1], 2)) @ [1, 1j])
        columns += [vector.real, vector.imag] if pole.imag else [vector.real]
    return np.column_stack(columns)


def _has_poles(A: Matrix, poles: Matrix) -> bool:
    if not np.isfinite(A).all():
        return False
    distances = np.abs(np.linalg.eigvals(A)[:, None] - poles) / np.abs(poles)
    # A pole of multiplicity m may sit in a Jordan block, where rounding moves it by its m-th root.
    multiplicity = np.isclose(poles[:, None], poles, rtol=_TOLERANCE, atol=0).sum(axis=0)
    found, wanted = linear_sum_assignment(distances)
    allowed = np.maximum(_TOLERANCE, _ROUNDING ** (1 / multiplicity[wanted]))
    return bool(np.all(distances[found, wanted] <= allowed))
