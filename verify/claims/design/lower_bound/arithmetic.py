"""What differs between a proof, on ``Exact`` matrices, and a check on ``Rounded`` ones."""

import numpy as np
from flint import fmpz_mat

from lmisyn.verify.exact.matrix import CONGRUENCES, AnyMatrix, Exact, congruence, rational
from lmisyn.verify.numeric.rounded import RANK_TOLERANCE

_NOISE = 2 * np.finfo(float).eps  # for each row of a matrix
_NEGLIGIBLE = 1e-11


def number(value: float, like: AnyMatrix) -> AnyMatrix:
    """``value`` in the arithmetic of the matrix ``like``."""
    return rational(value) if isinstance(like, Exact) else value


def length(M: AnyMatrix) -> int:
    """The bits that exact entries take over a common denominator. Rounded ones do not grow."""
    return M.bits() if isinstance(M, Exact) else 0


def cancel(first: AnyMatrix, second: AnyMatrix, size: AnyMatrix = None) -> bool:
    """Whether the sum is zero, or only rounding error beside ``size`` or the first term."""
    if isinstance(first, Exact):
        return (first + second).is_zero()
    limit = _NEGLIGIBLE * np.abs(first if size is None else size).max(initial=0)
    return bool((np.abs(first + second) <= limit).all())


def pseudoinverse(M: AnyMatrix) -> AnyMatrix:
    """N such that N b is the shortest solution of M v = b, for each b that has one."""
    if not isinstance(M, Exact):
        rows = np.abs(M.to_float()).max(axis=1, initial=0)
        rows = np.where(rows > 0, rows, 1)
        return type(M)(np.linalg.pinv(M.to_float() / rows[:, None], rcond=RANK_TOLERANCE) / rows)
    chosen = M.T.split()[0].T
    independent = chosen @ M
    return independent.T @ (independent @ independent.T).inverse() @ chosen


def is_positive_definite(symmetric: AnyMatrix) -> bool:
    if isinstance(symmetric, Exact):
        return symmetric.is_positive_definite()
    return positive_eigenvalues(symmetric) == len(symmetric)


def positive_eigenvalues(symmetric: AnyMatrix) -> int:
    """How many there are at least. Exactly, it is their number or, if that is unsettled, zero.

    Floating point proposes congruences, which are applied exactly. Once the diagonal is strictly
    dominant, its signs are those of the eigenvalues (Gershgorin), as they were before (Sylvester).
    """
    if not isinstance(symmetric, Exact):
        return _clearly_positive(symmetric.to_float())
    M = symmetric.flint.numer_denom()[0]
    for _ in range(CONGRUENCES):
        rows = [[int(entry) for entry in row] for row in M.tolist()]
        if all(2 * abs(row[i]) > sum(map(abs, row)) for i, row in enumerate(rows)):
            return sum(row[i] > 0 for i, row in enumerate(rows))
        top = 1 << max(abs(entry).bit_length() for row in rows for entry in row)
        T = fmpz_mat(congruence([[entry / top for entry in row] for row in rows]))
        M = T.transpose() * M * T
    return 0


def _clearly_positive(M: AnyMatrix) -> int:
    scale = np.sqrt(np.abs(M).max(axis=1, initial=0))
    if not (np.isfinite(M).all() and scale.all()):
        return 0
    M = M / np.outer(scale, scale)
    for _ in range(CONGRUENCES):  # even out the rows, so that units do not hide eigenvalues
        scale = np.sqrt(np.abs(M).max(axis=1, initial=0))
        M = M / np.outer(scale, scale)
    values = np.linalg.eigvalsh(M)
    return int((values > _NOISE * np.sqrt(len(M)) * np.abs(values).max(initial=0)).sum())
