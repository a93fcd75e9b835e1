"""Cone complementarity (El Ghaoui, Oustry and AitRami 1997), for equalities X Y = I.

With [X I; I Y] ⪰ 0, trace(X Y) is least exactly where X Y = I. Each step minimises its tangent.
"""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Sdp, Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError

from .tensors import Tensors

_MOST_STEPS = 200
_CLOSED, _STALLED = 1e-6, 1e-3  # trace(X Y) − n over n; its fall in a step, over what is left
_MARGINS = (1e-2, 1e-4)  # of a strict inequality, to outlast the last step to X = Y⁻¹


def complementary(
    tensors: Tensors, random: np.random.Generator | None, solver: Solver, budget: Budget
) -> Iterator[Matrix]:
    """A point at which the gap has closed, or stalled; its inverse pairs are not yet exact."""
    pairs = [_pair(tensors, c.name, T) for c, T in tensors.equalities if T[1:, 1:].any()]
    start, N = tensors.on_equalities(np.zeros(tensors.problem.size)), tensors.directions
    free = np.block([[np.ones((1, 1)), np.zeros((1, N.shape[1]))], [start[:, None], N]])
    for margin in _MARGINS:
        blocks = [tensors.affine(form.T) for form in tensors.forms]
        for F, form in zip(blocks, tensors.forms, strict=True):
            F[0] -= margin * np.abs(F[1:]).max() * np.eye(F.shape[1]) * form.is_strict
        for X, Y in pairs:
            I = np.eye(len(X), 1)[..., None] * np.eye(X.shape[1])
            blocks.append(np.block([[X, I], [I, Y]]))
        blocks = [np.tensordot(free.T, F, 1) for F in blocks]
        values = [(R := _first(X.shape[1], random), np.linalg.inv(R)) for X, _ in pairs]
        order, gap, z = sum(X.shape[1] for X, _ in pairs), np.inf, None
        for _ in range(_MOST_STEPS):
            cost = sum(
                np.tensordot(X, Y0, 2) + np.tensordot(Y, X0, 2)
                for (X, Y), (X0, Y0) in zip(pairs, values, strict=True)
            )
            if (found := solver.solve(Sdp((cost @ free)[1:], blocks), budget).x) is None:
                break
            z = free @ np.append(1.0, found)
            values = [(np.tensordot(z, X, 1), np.tensordot(z, Y, 1)) for X, Y in pairs]
            last, gap = gap, sum(np.vdot(X0, Y0) for X0, Y0 in values) - order
            if gap < _CLOSED * order or last - gap < _STALLED * gap:
                break
        if z is not None:
            yield z[1:]
        if gap < _CLOSED * order:
            return


def _first(side: int, random: np.random.Generator | None) -> Matrix:
    R = np.zeros((side, side)) if random is None else random.normal(size=(side, 2 * side))
    return R @ R.T / side + np.eye(side) * (1 if random is None else 0.01)


def _pair(tensors: Tensors, name: str, T: Matrix) -> tuple[Matrix, Matrix]:
    """The two symmetric variables, as affine matrices, whose product the equality sets to I."""
    size = tensors.problem.size
    z = np.random.default_rng(0).normal(size=size)
    value, named = tensors.at(T, z), (np.array(v.entries) for v in tensors.problem.variables)
    symmetric = [E for E in named if np.array_equal(E, E.T) and E.size == value.size]
    for pair in permutations(symmetric, 2):
        X, Y = (np.moveaxis(np.eye(1 + size)[E] * (E > 0)[..., None], 2, 0) for E in pair)
        rest = np.tensordot(z, X[1:], 1) @ np.tensordot(z, Y[1:], 1) - np.eye(X.shape[1])
        if any(np.allclose(value, sign * rest.ravel()) for sign in (1, -1)):
            return X, Y
    raise InputError(f"{name} must read X * Y == I, for two symmetric variables")
