"""For fixed gains, the quadratic Lyapunov function that proves the fastest decay."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import picos
from scipy.linalg import matrix_balance, solve_continuous_lyapunov

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.templates.lure import circle_inequality

Witness = dict[str, Any]

_BISECTIONS = 10


def fastest_witness(
    loop: tuple[Matrix, Matrix, Matrix],
    least: float,
    most: float,
    holds: Callable[[Witness], bool],
    solver: Solver,
    budget: Budget,
) -> Witness | None:
    """The P and S that ``holds`` accepts at the highest decay rate from ``least`` to ``most``.

    ``loop`` is the error loop, with the rows of C multiplied by the sector's slopes.
    """

    def attempt(decay: float) -> Witness | None:
        found = _witness(*loop, decay, solver, budget)
        return found if found and holds(found) else None

    if least >= most:
        return None
    if least < 0.999 * most and (best := attempt(0.999 * most)):
        return best
    best = attempt(least)
    for _ in range(_BISECTIONS):
        if most - least < 2e-3 * most:
            break
        middle = (least + most) / 2
        if found := attempt(middle):
            best, least = found, middle
        else:
            most = middle
    return best


def _witness(
    A: Matrix, B: Matrix, C: Matrix, decay: float, solver: Solver, budget: Budget
) -> Witness | None:
    """The point deepest inside the inequality, in coordinates where P is near the identity."""
    try:
        T = _whitening(A + B @ C / 2 + decay * np.eye(len(A)))
    except np.linalg.LinAlgError:
        return None
    inverse = np.linalg.inv(T)
    A, B, C = T @ A @ inverse, T @ B, C @ inverse
    rate = np.linalg.norm(A, 2)
    pushes, reads = np.linalg.norm(B, axis=0) / rate, np.linalg.norm(C, axis=1)
    # A nonlinearity that nothing drives, or that drives nothing, only has to be made small.
    units = np.sqrt(np.where(reads > 0, reads, 1e-8) / np.where(pushes > 0, pushes, 1e-8))
    P, S = picos.SymmetricVariable("P", len(A)), picos.RealVariable("S", len(C))
    margin = picos.RealVariable("margin")
    matrix = circle_inequality(
        A / rate, B * units / rate, C / units[:, None], P, picos.diag(S), decay / rate
    )
    problem = picos.Problem()
    problem.maximize = margin
    problem += matrix + margin * picos.I(matrix.shape[0]) << 0
    problem += [P >> margin * picos.I(len(A)), picos.trace(P) + picos.sum(S) == len(A)]
    if solver.solve_problem(problem, budget, 1e-9).x is None:
        return None
    lyapunov = T.T @ P.np2d @ T
    multipliers = S.np2d.ravel() * rate / units**2
    return {"decay": decay, "P": (lyapunov + lyapunov.T) / 2, "S": multipliers}


def _whitening(A: Matrix) -> Matrix:
    """T such that |T x|² is a Lyapunov function of the stable ``A``."""
    A, (scale, _) = matrix_balance(A, permute=False, separate=True)
    with warnings.catch_warnings(action="ignore"):
        P = solve_continuous_lyapunov(A.T, -np.eye(len(A)))
    if not np.isfinite(P).all():
        raise np.linalg.LinAlgError
    return np.linalg.cholesky((P + P.T) / 2).T / scale
