"""The Lyapunov function that proves the fastest decay, or a mode that rules out any."""

import warnings
from collections.abc import Mapping
from itertools import product
from typing import NamedTuple, get_args

import numpy as np
import picos
from scipy.linalg import matrix_balance, solve_continuous_lyapunov

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.models.lure import Lure
from lmisyn.problems.templates.lure import circle_inequality
from lmisyn.verify.documents.synchronisation import ALL_CORNERS_UP_TO, Edge, MasterSlave
from lmisyn.verify.exact.lure import decays, error_loop, unseen_modes
from lmisyn.verify.exact.matrix import Exact, read_as_typed

_NEAR_THE_EDGE = 0.999  # the share of the edges' rate that is tried first
_BISECTIONS, _CLOSE_ENOUGH = 10, 2e-3
_IDLE = 1e-8  # stands for the size of a row of C, or a column of B, that is zero
_SOLVER_TOLERANCE = 1e-9


class Witness(NamedTuple):
    """A rate, with the Lyapunov matrix and the multipliers that prove it."""

    decay: float
    P: Matrix
    S: Matrix


class UnseenMode(NamedTuple):
    """A ``mode`` on an ``edge`` of the sector. It is ``proved`` if the doubles hide one too."""

    edge: Edge
    mode: complex
    proved: bool


def edge_decay(system: Lure, gains: Mapping[str, Matrix]) -> float:
    """The slowest decay with each slope frozen at an end of its sector. No proof beats it."""
    A, B, C = system.error_loop(gains)
    each = np.einsum("ik,k,kj->kij", B, system.sector, C)
    if len(C) <= ALL_CORNERS_UP_TO:
        loops = A + np.tensordot(list(product((0, 1), repeat=len(C))), each, 1)
    else:
        loops = np.array([A, A + each.sum(0), *(A + each), *(A + each.sum(0) - each)])
    return float(-np.linalg.eigvals(loops).real.max())


def find_unseen_mode(pair: MasterSlave) -> UnseenMode | None:
    """A mode that, as typed, is not stable and that H cannot see while σ is linear."""
    for edge in get_args(Edge):
        if (modes := unseen_modes(pair, edge, read_as_typed)) is not None:
            mode = max(np.array(modes.complex_roots())[:, 0].astype(complex), key=np.real)
            return UnseenMode(edge, mode, unseen_modes(pair, edge, Exact) is not None)
    return None


def fastest_witness(
    pair: MasterSlave, least: float, most: float, solver: Solver, budget: Budget
) -> Witness | None:
    """The P and S that hold exactly at the highest decay rate from ``least`` to ``most``."""
    if (loop := error_loop(pair, Exact)) is None:
        return None
    A, B, C = (M.to_float() for M in loop)

    def attempt(decay: float) -> Witness | None:
        found = _witness(A, B, C, decay, solver, budget)
        return found if found and decays(loop, *found) else None

    if least >= most:
        return None
    if least < _NEAR_THE_EDGE * most and (best := attempt(_NEAR_THE_EDGE * most)):
        return best
    best = attempt(least)
    for _ in range(_BISECTIONS):
        if most - least < _CLOSE_ENOUGH * most:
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
    units = np.sqrt(np.where(reads > 0, reads, _IDLE) / np.where(pushes > 0, pushes, _IDLE))
    P, S = picos.SymmetricVariable("P", len(A)), picos.RealVariable("S", len(C))
    margin = picos.RealVariable("margin")
    matrix = circle_inequality(
        A / rate, B * units / rate, C / units[:, None], P, picos.diag(S), decay / rate
    )
    problem = picos.Problem()
    problem.maximize = margin
    problem += matrix + margin * picos.I(matrix.shape[0]) << 0
    problem += [P >> margin * picos.I(len(A)), picos.trace(P) + picos.sum(S) == len(A)]
    if solver.solve_problem(problem, budget, _SOLVER_TOLERANCE).x is None:
        return None
    lyapunov = T.T @ P.np2d @ T
    return Witness(decay, (lyapunov + lyapunov.T) / 2, S.np2d.ravel() * rate / units**2)


def _whitening(A: Matrix) -> Matrix:
    """T such that |T x|² is a Lyapunov function of the stable ``A``."""
    A, (scale, _) = matrix_balance(A, permute=False, separate=True)
    with warnings.catch_warnings(action="ignore"):
        P = solve_continuous_lyapunov(A.T, -np.eye(len(A)))
    if not np.isfinite(P).all():
        raise np.linalg.LinAlgError
    return np.linalg.cholesky((P + P.T) / 2).T / scale
