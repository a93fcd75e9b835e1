"""Loops whose hull holds a closed loop that is rational in the weights θ of the plants.

Every equation of the loop is affine in θ. With s the signals that they determine and v the states
and inputs, they read 0 = S s + T v, and the loop is L = M − R S⁻¹ T. Both d = det S and N = d L are
polynomials. If the Bernstein coefficients of d share a sign, L = N / d is a mixture of the
quotients of the coefficients of N and d, as a rational Bézier curve is of its control points.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from math import comb, prod
from typing import Any

import numpy as np

from .closed_loop import ClosedLoop, Equations
from .matrix import Exact, rational


def control_loops(plants: Sequence[Equations], most: int) -> list[ClosedLoop] | None:
    """The control points; None if there are more than ``most``, or if d may vanish."""
    matrices, size = _arranged(plants)
    degree = _degree(matrices, size)
    if comb(len(plants) + degree - 1, degree) > most:
        return None
    choices = combinations_with_replacement(range(len(plants)), degree)
    powers = [[choice.count(i) for i in range(len(plants))] for choice in choices]
    lattice = [[rational(k) / degree for k in power] for power in powers]
    # Monomials differ from Bernstein polynomials by positive factors, which cancel in N / d.
    monomials = [[prod(map(pow, theta, power)) for power in powers] for theta in lattice]
    interpolate = Exact(np.array(monomials, dtype=object)).inverse().entries()

    determinants, numerators = [], []
    for theta in lattice:
        G = _combined(theta, matrices)
        S, T, R, M = G[:size, :size], G[:size, size:], G[size:, :size], G[size:, size:]
        determinants.append(S.flint.det())
        if not determinants[-1]:
            return None
        numerators.append((M - R @ S.inverse() @ T) * determinants[-1])
    weights = interpolate @ np.array(determinants, dtype=object)
    if not all(weight * weights[0] > 0 for weight in weights):
        return None
    first = plants[0]
    n = numerators[0].shape[0] - first.outputs.shape[0]
    points = (_combined(row / w, numerators) for row, w in zip(interpolate, weights, strict=True))
    blocks = ((L[:n, :n], L[:n, n:], L[n:, :n], L[n:, n:]) for L in points)
    return [ClosedLoop(*parts, first.dt, first.p_blocks, first.q_blocks) for parts in blocks]


def _arranged(plants: Sequence[Equations]) -> tuple[list[Exact], int]:
    """[S T; R M] for each plant, and the side of S.

    With x = X η + V ζ, where no equation of any plant sees V ζ', s is (η', ζ, u).
    """
    n, ncon = plants[0].balance.shape[0], plants[0].law.shape[0]
    stacks = [Exact.block([[e.balance], [e.law], [e.controller_rate], [e.outputs]]) for e in plants]
    X, V = Exact.block([[G[:, :n]] for G in stacks]).split()
    size, matrices = n + ncon, []
    for G in stacks:
        rate, x, u = G[:, :n], G[:, n : 2 * n], G[:, -ncon:]
        G = Exact.block([[rate @ X, x @ V, u, x @ X, G[:, 2 * n : -ncon]]])
        eta_rate = Exact(np.eye(X.shape[1], G.shape[1]))
        matrices.append(Exact.block([[G[:size, :]], [eta_rate], [G[size:, :]]]))
    return matrices, size


def _degree(matrices: Sequence[Exact], size: int) -> int:
    """A bound on the degrees of d and N.

    An entry of N is the determinant of S with one more row and column. Each of its rows or
    columns that varies with θ, in a suitable fixed basis, adds one to the degree.
    """
    changes = [G - matrices[0] for G in matrices]

    def rows(columns: slice) -> int:
        return Exact.block([[G[:size, columns] for G in changes]]).rank()

    def columns(rows: slice) -> int:
        return Exact.block([[G[rows, :size]] for G in changes]).rank()

    own, whole = slice(size), slice(None)
    return min(rows(whole) + 1, columns(whole) + 1, rows(own) + 2, columns(own) + 2)


def _combined(weights: Sequence[Any], matrices: Sequence[Exact]) -> Exact:
    terms = [M * weight for weight, M in zip(weights, matrices, strict=True)]
    return sum(terms[1:], terms[0])
