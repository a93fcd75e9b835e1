"""Stability of one exact matrix: floating point proposes P, and exact arithmetic judges it."""

import numpy as np
import scipy.linalg

from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.matrix import Exact


@np.errstate(all="ignore")  # a candidate that overflows simply proves nothing
def lyapunov_matrix(A: Matrix, sampled: bool) -> Matrix:
    """A candidate for P, solved in balanced states."""
    A, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    if sampled:
        P = scipy.linalg.solve_discrete_lyapunov(A.T, np.eye(len(A)))
    else:
        P = scipy.linalg.solve_continuous_lyapunov(A.T / np.abs(A).max(), -np.eye(len(A)))
    return P / np.outer(scale, scale)


def proves_stable(candidate: Matrix, A: Exact, sampled: bool) -> bool:
    """Whether xᵀ P x is positive and falls along every motion, for P = He(``candidate``)."""
    if not np.isfinite(candidate).all():
        return False
    P = Exact(candidate).he()
    change = A.T @ P @ A - P if sampled else (P @ A).he()
    return P.is_positive_definite() and change.is_negative_definite()
