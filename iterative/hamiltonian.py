"""Continuous Riccati equations through the Schur form of their balanced Hamiltonian matrix."""

import numpy as np
import scipy.linalg

from lmisyn.problems.arrays import Matrix

_CLEARLY_STABLE = 1e-14  # relative to the Hamiltonian
_MOST_SKEW = 1e-4  # rounding can split imaginary eigenvalues evenly, but then symmetry is lost


def state_units(A: Matrix, G: Matrix, Q: Matrix) -> Matrix:
    """Powers of two for the states that even out [[A, G], [Q, Aᵀ]] and keep its structure."""
    n = len(A)
    if not n:
        return np.ones(0)
    sizes = np.abs(np.block([[A, G], [Q, A.T]]))
    np.fill_diagonal(sizes, 0)
    scale = np.log2(scipy.linalg.matrix_balance(sizes, permute=False, separate=True)[1][0])
    return 2.0 ** np.round((scale[:n] - scale[n:]) / 2)


def stabilising_solution(hamiltonian: Matrix) -> Matrix:
    """X such that [I; X] spans the stable subspace. Raises ``LinAlgError`` if there is none."""
    n = len(hamiltonian) // 2
    T, U, stable = scipy.linalg.schur(hamiltonian, sort="lhp")
    top, bottom = U[:n, :n], U[n:, :n]
    skew = np.abs(top.T @ bottom - bottom.T @ top).max(initial=0)
    on_axis = (np.diag(T)[:n] > -_CLEARLY_STABLE * np.abs(T).max(initial=0)).any()
    if stable != n or on_axis or skew > _MOST_SKEW:
        raise np.linalg.LinAlgError("the Hamiltonian has imaginary eigenvalues")
    X = np.linalg.solve(top.T, bottom.T)
    return (X + X.T) / 2
