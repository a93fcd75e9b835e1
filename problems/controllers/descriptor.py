"""Descriptor plants as standard ones or with E = diag(I, 0), so that drivers never meet E."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.problems.models.plant import Plant

_SINGULAR = 1e-12  # a relative singular value that counts as zero
_NEGLIGIBLE = 1e-9  # likewise a relative residual, or a block too near singular to invert
_SWEEPS = 8  # over rows and columns; each takes the square root of the imbalance


def rate_map(plant: Plant, R: Matrix) -> Matrix | None:
    """T such that R x' = T (A x + B1 w + B2 u), or None if E x' does not determine R x'."""
    if plant.E is None:
        return R
    rows, columns = _equilibrate(plant)
    E = rows[:, None] * plant.E * columns
    T = R * columns @ np.linalg.pinv(E, rcond=_SINGULAR)
    exact = np.linalg.norm(T @ E - R * columns) <= _NEGLIGIBLE * np.linalg.norm(R * columns)
    return T * rows if exact else None


def split_rate(plant: Plant, R: Matrix) -> tuple[Matrix, Matrix]:
    """T and the least rest S such that R x' = T (A x + B1 w + B2 u) + S x'.

    An algebraic equation that no input enters, 0 = N A x, also tells that N A x' = 0.
    """
    assert plant.E is not None
    rows, columns = _equilibrate(plant)
    E, A = (rows[:, None] * M * columns for M in (plant.E, plant.A))
    inputs = _unit_rows((rows[:, None] * np.hstack([plant.B1, plant.B2])).T)
    N = scipy.linalg.null_space(np.vstack([E.T, inputs]), rcond=_SINGULAR).T
    known, R = np.vstack([E, _unit_rows(N @ A)]), R * columns
    T = R @ np.linalg.pinv(known, rcond=_SINGULAR)
    rest = R - T @ known
    rest[np.abs(rest) <= _NEGLIGIBLE * np.abs(R).max(axis=1, keepdims=True)] = 0
    return T[:, : plant.states] * rows, rest / columns


def _unit_rows(M: Matrix) -> Matrix:
    sizes = np.linalg.norm(M, axis=1)
    return M[sizes > 0] / sizes[sizes > 0, None]


def standard(plant: Plant) -> tuple[Plant, Matrix]:
    """A plant without E, and an offset K0: K on ``plant`` acts as K − K0 on the new one.

    The algebraic equations are solved for the algebraic variables. Where they cannot be, because
    the open loop is impulsive or irregular, the gain K0 is closed first. The new loop is then
    well posed exactly when the descriptor loop is regular and free of impulses.
    """
    offset = np.zeros(shape := (plant.ncon, plant.nmeas))
    if plant.E is None:
        return plant, offset
    (M, rank), n, (nz, nw) = _semi_explicit(plant), plant.states, plant.D11.shape
    algebraic = np.arange(rank, n)
    u, y = n + nw + np.arange(shape[0]), n + nz + np.arange(shape[1])
    block = np.ix_(algebraic, algebraic)
    size = np.linalg.norm(M[algebraic, :n]) or 1.0
    if rank < n and np.linalg.svd(M[block], compute_uv=False)[-1] < _NEGLIGIBLE * size:
        reach = np.linalg.norm(M[:n, u]) * np.linalg.norm(M[y, :n]) or 1.0
        offset = np.random.default_rng(0).normal(size=shape) * size / reach
        M = M + M[:, u] @ np.linalg.solve(np.eye(len(u)) - offset @ M[np.ix_(y, u)], offset @ M[y])
        if np.linalg.svd(M[block], compute_uv=False)[-1] < _SINGULAR * size:
            raise NoAdmissibleGain
    M = M - M[:, algebraic] @ np.linalg.solve(M[block], M[algebraic])
    M = np.delete(np.delete(M, algebraic, axis=0), algebraic, axis=1)
    return from_system_matrix(M, rank, nz, nw, plant.dt), offset


def _semi_explicit(plant: Plant) -> tuple[Matrix, int]:
    """The system matrix in coordinates in which E = diag(I, 0), and the side of that I."""
    if plant.E is None:
        return system_matrix(plant), plant.states
    rows, columns = _equilibrate(plant)
    U, values, Vt = np.linalg.svd(rows[:, None] * plant.E * columns)
    rank = int(np.sum(values > _SINGULAR * values[0]))
    if not rank:
        raise InputError("E is zero: the plant has no dynamics")
    left, right = U.T * rows, columns[:, None] * Vt.T
    left[:rank] /= values[:rank, None]
    nz, nw = plant.D11.shape
    outputs, inputs = np.eye(nz + plant.nmeas), np.eye(nw + plant.ncon)
    M = scipy.linalg.block_diag(left, outputs) @ system_matrix(plant)
    return M @ scipy.linalg.block_diag(right, inputs), rank


def descriptor_forms(plants: Sequence[Plant]) -> list[Plant]:
    """The plants with E = diag(I, 0) understood, the first states of ``standard``, and no D22.

    A measurement that u reaches at once becomes an algebraic state. For an ideal derivative that
    gives the book's (3.11).
    """
    direct, forms = np.flatnonzero(np.any([G.D22 for G in plants], axis=(0, 2))), []
    for plant in plants:
        M, n, (nz, nw) = _semi_explicit(plant)[0], plant.states, plant.D11.shape
        new, y = n + np.arange(len(direct)), n + len(direct) + nz + direct
        M = np.insert(np.insert(M, [n] * len(new), 0, axis=0), [n] * len(new), 0, axis=1)
        M[new], M[y] = M[y], 0
        M[new, new], M[y, new] = -1, 1
        forms.append(from_system_matrix(M, n + len(new), nz, nw, plant.dt))
    return forms


def scaled_forms(forms: Sequence[Plant], rank: int, left: Matrix, right: Matrix) -> list[Plant]:
    """``descriptor_forms`` with the rows and columns of ``standard`` multiplied as given.

    The algebraic equations and states get bases in which their rows and columns are orthonormal.
    """
    algebraic = slice(rank, forms[0].states)
    count = forms[0].states - rank
    left, right = (np.insert(factors, [rank] * count, 1.0) for factors in (left, right))
    S = left[:, None] * np.array([system_matrix(G) for G in forms]) * right
    for _ in range(2 * _SWEEPS if count else 0):
        rows = np.hstack(list(S[:, algebraic]))
        U, values, _ = np.linalg.svd(rows, full_matrices=False)
        if values[-1] > _SINGULAR * values[0]:
            S[:, algebraic] = U / np.sqrt(values) @ U.T @ S[:, algebraic]
        S = S.transpose(0, 2, 1)
    return [with_system_matrix(G, M) for G, M in zip(forms, S, strict=True)]


class NoAdmissibleGain(Exception):
    """Numerically, no gain makes the loop regular and free of impulses."""


def condition(plant: Plant) -> float:
    """By how much eliminating E can magnify its rounding."""
    rows, columns = _equilibrate(plant)
    values = np.linalg.svd(rows[:, None] * plant.E * columns, compute_uv=False)
    return float(values[0] / values[values > _SINGULAR * values[0]][-1])


def _equilibrate(plant: Plant) -> tuple[Matrix, Matrix]:
    """Row and column factors that make E's rank independent of the units."""
    assert plant.E is not None
    largest = np.abs(plant.E).max(axis=1)
    rows = 1 / np.where(largest > 0, largest, 1)
    largest = np.abs(rows[:, None] * plant.E).max(axis=0)
    return rows, 1 / np.where(largest > 0, largest, 1)


def system_matrix(plant: Plant) -> Matrix:
    """The map from (x, w, u) to (x', z, y)."""
    p = plant
    return np.block([[p.A, p.B1, p.B2], [p.C1, p.D11, p.D12], [p.C2, p.D21, p.D22]])


def with_system_matrix(plant: Plant, M: Matrix) -> Plant:
    """A plant with the same x, w, z and ``dt``, and no E, whose ``system_matrix`` is M."""
    nz, nw = plant.D11.shape
    return from_system_matrix(M, plant.states, nz, nw, plant.dt)


def from_system_matrix(M: Matrix, states: int, nz: int, nw: int, dt: float | None) -> Plant:
    """The inverse of ``system_matrix``."""
    blocks = [
        b
        for row in np.vsplit(M, [states, states + nz])
        for b in np.hsplit(row, [states, states + nw])
    ]
    names = ("A", "B1", "B2", "C1", "D11", "D12", "C2", "D21", "D22")
    return Plant(**dict(zip(names, blocks, strict=True)), dt=dt)
