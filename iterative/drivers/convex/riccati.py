"""H2 and H∞ controllers of a regular plant, continuous or sampled, from Riccati equations.

Completing the square with one equation turns z into the distance of u from its best value.
Doing the same to the dual leaves a plant whose w can be told from y, and whose z can be held at
zero. This is the route of Green and Limebeer, and it needs no normalised D11, D12 or D21. An
infinite level gives H2. Each function raises ``LinAlgError`` if the level cannot be met.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg

from lmisyn.iterative.hamiltonian import stabilising_solution, state_units
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.templates.measuring import joined

from .plant import Partitioned

NO_SOLUTION = (np.linalg.LinAlgError, ValueError)  # SciPy raises the second after an overflow
_CLEAR = (
    1e-6  # of zero, for a singular value of D12; of the boundary, for a zero. In balanced units
)


def output_feedback(plant: Partitioned, level: float) -> Matrix:
    """The central controller, which has as many states as the plant."""
    is_h2 = level == np.inf
    G = _completed(_completed(_at_unit_level(plant, level), is_h2).T, is_h2).T
    # The state follows the plant's exactly. From it and y come w, and the u that makes z zero.
    w = np.linalg.solve(G.D21, np.hstack([np.eye(len(G.C2)), -G.C2]))
    x = np.eye(w.shape[1])[len(G.C2) :]
    u = -np.linalg.solve(G.D12, G.C1 @ x + G.D11 @ w)
    return np.vstack([u, G.A @ x + G.B1 @ w + G.B2 @ u])


def state_feedback(plant: Partitioned, level: float) -> Matrix:
    """The static gain, for a plant that measures its state."""
    G = _completed(_at_unit_level(plant, level), level == np.inf)
    if level < np.inf:  # u does not know w, so what w does to z at once must be small enough
        np.linalg.cholesky(np.eye(len(G.D11)) - G.D11 @ G.D11.T)
    return -np.linalg.solve(G.D12, G.C1) @ np.linalg.pinv(plant.C2)


def has_regular_control(G: Partitioned) -> bool:
    """Whether every control has a cost, and no zero from u to z lies on the boundary."""
    with suppress(*NO_SOLUTION):
        G = _completed(G, is_h2=True)
        return bool(np.linalg.svd(G.D12)[1][-1] > _CLEAR and _growth(G, G.D12, G.C1) < -_CLEAR)
    return False


def _growth(G: Partitioned, V: Matrix, on_x: Matrix) -> float:
    """How far the worst pole is beyond the boundary while V u + on_x x = 0."""
    poles = np.linalg.eigvals(G.A - G.B2 @ scipy.linalg.solve_triangular(V, on_x))
    return float((np.abs(poles) - 1 if G.sampled else poles.real).max())


def _at_unit_level(G: Partitioned, level: float) -> Partitioned:
    if level == np.inf:
        return G
    return replace(G, C1=G.C1 / level, D11=G.D11 / level, D12=G.D12 / level)


def _completed(G: Partitioned, is_h2: bool) -> Partitioned:
    """A plant with a square D12, whose controllers of norm below one are the same as G's.

    For H2 the square of every loop's norm falls by one constant.
    """
    nw = G.B1.shape[1]
    B, D = np.hstack([G.B1, G.B2]), np.hstack([G.D11, G.D12])
    R = D.T @ D - np.diag(np.arange(B.shape[1]) < nw)
    S, playing = G.C1.T @ D, slice(nw * is_h2, None)  # in H2, w does not play against u
    if not (G.sampled or is_h2):  # spare the equation if infinite frequency rules the level out
        _factors(R, nw, is_h2)
    solve = scipy.linalg.solve_discrete_are if G.sampled else _solve_continuous
    X = solve(G.A, B[:, playing], G.C1.T @ G.C1, R[playing, playing], s=S[:, playing])
    R, S = (R + B.T @ X @ B, S + G.A.T @ X @ B) if G.sampled else (R, S + X @ B)
    V, coupling, W = _factors(R, nw, is_h2)
    on_x = scipy.linalg.solve_triangular(V, S[:, nw:].T, trans="T")
    # X ⪰ 0 just when the best u stabilises without w's help, a test that needs no tolerance.
    if not _growth(G, V, on_x) < 0:
        raise np.linalg.LinAlgError("the Riccati solution is not semidefinite")
    if is_h2:
        return replace(G, C1=on_x, D11=coupling, D12=V)
    to_w = np.linalg.inv(W)
    worst = to_w @ to_w.T @ (S[:, :nw].T - coupling.T @ on_x)
    A, C1, C2 = G.A + G.B1 @ worst, on_x + coupling @ worst, G.C2 + G.D21 @ worst
    return Partitioned(A, G.B1 @ to_w, G.B2, C1, C2, coupling @ to_w, V, G.D21 @ to_w, G.sampled)


def _solve_continuous(A: Matrix, B: Matrix, Q: Matrix, R: Matrix, s: Matrix) -> Matrix:
    """As SciPy's solver, whose pencil is slower and loses more digits at high gain."""
    F = np.linalg.solve(R, s.T)
    A, G, Q = A - B @ F, B @ np.linalg.solve(R, B.T), Q - s @ F
    units = state_units(A, G, Q)
    A, square = A * units / units[:, None], np.outer(units, units)
    return stabilising_solution(joined(A, -G / square, -Q * square, -A.T)) / square


def _factors(R: Matrix, nw: int, is_h2: bool) -> tuple[Matrix, Matrix, Matrix]:
    """V, N and W such that (w, u)ᵀ R (w, u) = |V u + N w|² − |W w|². H2 has no use for W."""
    V = np.linalg.cholesky(R[nw:, nw:]).T
    N = scipy.linalg.solve_triangular(V, R[nw:, :nw], trans="T")
    return V, N, np.eye(nw) if is_h2 else np.linalg.cholesky(N.T @ N - R[:nw, :nw]).T
