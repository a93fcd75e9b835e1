"""A witness for any inequalities that are linear in it, whatever units they are written in."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Sdp, Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.templates.measuring import TINY

Shapes = Mapping[str, Sequence[int | tuple[int, int]]]  # a lone number: a symmetric matrix

_SWEEPS, _ROUNDS = 60, 6  # of equilibration; of solving and scaling again
_DEPENDENT = 1e-14  # an eigenvalue of the coefficients' Gram matrix, whose diagonal is one
_TOLERANCE, _FLOOR = 1e-7, 1e-5  # of the solver; the least eigenvalue that is magnified to one


class Linear:
    """A constant matrix, or one for each variable, with the operators of the checker's matrices."""

    def __init__(self, values: Any) -> None:
        self.values: Matrix = np.asarray(values, float)

    @classmethod
    def zeros(cls, rows: int, columns: int) -> Self:
        return cls(np.zeros((rows, columns)))

    @classmethod
    def diagonal(cls, entries: Sequence[Any]) -> Self:
        return cls(np.diag([float(entry) for entry in entries]))

    @classmethod
    def block(cls, rows: Sequence[Sequence["Linear | None"]]) -> Self:
        heights = [next(b.shape[0] for b in row if b) for row in rows]
        widths = [next(b.shape[1] for b in column if b) for column in zip(*rows, strict=True)]
        lead = max(b.values.shape[:-2] for row in rows for b in row if b)
        parts = [
            [
                np.broadcast_to(b.values if b else 0.0, (*lead, h, w))
                for b, w in zip(row, widths, strict=True)
            ]
            for row, h in zip(rows, heights, strict=True)
        ]
        return cls(np.block(parts))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[-2:]

    @property
    def T(self) -> "Linear":
        return Linear(self.values.swapaxes(-1, -2))

    def he(self) -> "Linear":
        return self + self.T

    def __add__(self, other: "Linear") -> "Linear":
        return Linear(self.values + other.values)

    def __sub__(self, other: "Linear") -> "Linear":
        return Linear(self.values - other.values)

    def __neg__(self) -> "Linear":
        return Linear(-self.values)

    def __matmul__(self, other: "Linear") -> "Linear":
        return Linear(self.values @ other.values)

    def __mul__(self, factor: Any) -> "Linear":
        return Linear(self.values * float(factor))


def candidates(
    shapes: Shapes,
    positive: Callable[[dict[str, list[Linear]]], Iterable[Linear]],
    solver: Solver,
    budget: Budget,
) -> Iterator[dict[str, list[Matrix]]]:
    """Values at which ``positive`` seem positive definite, each better centred than the last.

    Each round maximises the least eigenvalue at a fixed trace, and then magnifies the directions
    in which the matrices were tight, so that the next resolves what the solver could not.
    """
    basis = _basis(shapes)
    blocks = _equilibrated([F.values for F in positive(basis)])
    for _ in range(_ROUNDS):
        if (x := _deepest(blocks, solver, budget)) is None:
            return
        spectra = [np.linalg.eigh(np.tensordot(x, F, 1)) for F in blocks]
        if (least := min(values[0] for values, _ in spectra)) > 0:
            yield {k: [np.tensordot(x, M.values, 1) for M in own] for k, own in basis.items()}
        lift = max(-2 * least, 0) + _FLOOR
        congruences = [vectors / np.sqrt(values + lift) for values, vectors in spectra]
        blocks = [T.T @ F @ T for T, F in zip(congruences, blocks, strict=True)]


def _basis(shapes: Shapes) -> dict[str, list[Linear]]:
    """Each matrix in terms of the vector of all free entries."""
    places: dict[str, list[Matrix]] = {name: [] for name in shapes}
    count = 0
    for name, listed in shapes.items():
        for shape in listed:
            if isinstance(shape, int):
                index = np.zeros((shape, shape), int)
                index[np.triu_indices(shape)] = np.arange(shape * (shape + 1) // 2)
                index = np.maximum(index, index.T)
            else:
                index = np.arange(np.prod(shape)).reshape(shape)
            places[name].append(count + index)
            count += index.max() + 1
    entries = np.arange(count)[:, None, None]
    return {name: [Linear(entries == index) for index in own] for name, own in places.items()}


def _equilibrated(blocks: list[Matrix]) -> list[Matrix]:
    """Rows scaled so that, in suitable units for the variables, all carry the same weight."""
    squares = [F**2 for F in blocks]
    weights = [np.ones(F.shape[1]) for F in blocks]
    for _ in range(_SWEEPS):
        rows = [S @ d * d for S, d in zip(squares, weights, strict=True)]
        units = 1 / (sum(each.sum(axis=1) for each in rows) + TINY)
        weights = [d / np.sqrt(units @ each + TINY) for d, each in zip(weights, rows, strict=True)]
    return [F * np.sqrt(np.outer(d, d)) for F, d in zip(blocks, weights, strict=True)]


def _deepest(blocks: list[Matrix], solver: Solver, budget: Budget) -> Matrix | None:
    """The variables with the largest least eigenvalue, among those whose mean one is one."""
    flat = np.hstack([F.reshape(len(F), -1) for F in blocks])
    if not np.isfinite(flat).all():
        return None
    sizes = np.linalg.norm(flat, axis=1)[:, None] + TINY
    values, vectors = np.linalg.eigh((flat / sizes) @ (flat / sizes).T)
    back = vectors[:, values > _DEPENDENT] / np.sqrt(values[values > _DEPENDENT]) / sizes
    posed = [
        np.concatenate([0 * F[:1], np.tensordot(back.T, F, 1), -np.eye(F.shape[1])[None]])
        for F in blocks
    ]
    trace = sum(np.trace(F[1:-1], axis1=1, axis2=2) for F in posed)
    fixed = np.r_[-sum(F.shape[1] for F in blocks), trace, 0][None]
    sdp = Sdp(np.r_[0 * trace, -1], posed, equalities=fixed)
    x = solver.solve(sdp, budget, _TOLERANCE).x
    return None if x is None else back @ x[:-1]
