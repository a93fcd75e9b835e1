"""The measures that come from Lyapunov equations: the H2 norm and the peak bound."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgebal, dgees, dtrsyl

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.templates.peak import tightest_ellipsoid

from .loop import Loop, split


def lyapunov_solver(A: Matrix, sampled: bool) -> Callable[[Matrix, bool], Matrix]:
    """``solve(W, transposed)`` gives the Gramian Q of A (or Aᵀ) and W, from one Schur form."""
    n = len(A)
    A, _, _, scale, _ = dgebal(A, scale=1)
    inverse = np.linalg.inv(A + np.eye(n)) if sampled else np.eye(n)
    T, *_, Z, _, _ = dgees(lambda *_: 0, np.eye(n) / 2 - inverse if sampled else A)
    right, left = scale[:, None] * Z, Z / scale[:, None]
    into = (
        [inverse.T @ Z / scale[:, None], scale[:, None] * (inverse @ Z)]
        if sampled
        else [left, right]
    )

    def solve(W: Matrix, transposed: bool) -> Matrix:
        S, back = into[transposed], left if transposed else right
        flags = {"trana": "T"} if transposed else {"tranb": "T"}
        X, factor, _ = dtrsyl(T, T, S.T @ W @ S, **flags)
        return back @ X @ back.T / -factor

    return solve


def quadratic_cost(
    A: Matrix, BB: Matrix, CC: Matrix, sampled: bool
) -> tuple[float, Matrix, Matrix, Matrix]:
    """trace(CC Q) for the Gramian Q of A and BB, and its gradients with respect to A, BB and CC."""
    solve = lyapunov_solver(A, sampled)
    Q, P = solve(BB, False), solve(CC, True)
    return float(np.vdot(CC, Q)), 2 * P @ (A @ Q if sampled else Q), P, Q


def h2_norm(M: Matrix, loop: Loop, ceiling: float) -> tuple[float, Matrix | None]:
    """The H2 norm of the system M and its gradient. In continuous time D is known to be zero."""
    A, B, C, D = split(M, loop.n)
    D = D * loop.sampled
    solve = lyapunov_solver(A, loop.sampled)
    Q = solve(B @ B.T, False)
    CQ = C @ Q
    # What cancels below rounding level is not known to be zero, so it counts.
    noise = 1e-15 * np.vdot(np.abs(C) @ np.abs(Q), np.abs(C))
    value = math.sqrt(abs(np.vdot(CQ, C)) + np.vdot(D, D) + noise) + 1e-150
    if not value <= ceiling:
        return value, None
    P = solve(C.T @ C, True)
    return value, _joined(P @ (A @ Q if loop.sampled else Q), P @ B, CQ, D) / value


def peak_bound(M: Matrix, loop: Loop, ceiling: float) -> tuple[float, Matrix | None]:
    """The level that the peak template proves at its best τ2, and its gradient."""
    A, B, C, D = split(M, loop.n)
    level, tau2, share, Q, output = tightest_ellipsoid(A, B, C, D)
    if not level <= ceiling:
        return level, None
    top = np.outer(output, output)
    P = lyapunov_solver(A + tau2 / 2 * np.eye(loop.n), False)(C.T @ top @ C, True) / share
    direct = top @ D / max(1 - share, 1e-16)
    return level, _joined(P @ Q, P @ B / tau2, top @ C @ Q / share, direct) / (level + 1e-150)


def _joined(A: Matrix, B: Matrix, C: Matrix, D: Matrix) -> Matrix:
    return np.concatenate([np.concatenate([A, B], axis=1), np.concatenate([C, D], axis=1)])
