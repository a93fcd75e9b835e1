"""A stored problem as dense arrays, and the units in which its entries are of size one."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.io.lmi.limits import SMALLEST
from lmisyn.verify.documents.lmi_solution import Coefficients, Constraint, Face, Program

from .program import Sdp

_ROUNDING = 2.0**-52
_ROOM = 3  # a margin must be this many times the rounding, before the checker is asked
_DEPENDENT = 1e-11  # a pivot of equalities with rows and columns of size one
_CONTRADICTS = 1e-9  # what is left of such equalities
_RIDGE = 1e-9  # settles the sizes that no coefficient does


class Block(NamedTuple):
    """``F[0] + Σ x[k] F[k]``: a matrix, or a vector that stands for a diagonal one."""

    F: Matrix
    constraint: int
    rows: Matrix  # of that constraint

    def at(self, x: Matrix) -> Matrix:
        return self.F[0] + np.tensordot(x, self.F[1:], 1)


class Arrays:
    """A problem on its ``faces``, with any second group of variables held at ``x``."""

    def __init__(
        self, problem: Program, faces: Sequence[Face] = (), x: Matrix | None = None
    ) -> None:
        self.problem, self.faces, self.size = problem, list(faces), problem.size
        self._held = np.append(1.0, np.zeros(self.size) if x is None else x)
        self.cost = np.zeros(1 + self.size)
        if problem.objective:
            self.cost = problem.sign * self.dense(problem.objective)[:, 0]
        self.blocks: list[Block] = []
        self.equalities: list[Block] = []
        for index, constraint in enumerate(problem.constraints):
            self._add(index, constraint, next((f for f in faces if f.constraint == index), None))
        fixed = np.eye(1 + self.size)[:, sorted(problem.held) if x is not None else []]
        fixed[0] = -self._held @ fixed
        self.equations = np.hstack([fixed, *(block.F for block in self.equalities)]).T

    def dense(self, part: Coefficients) -> Matrix:
        """The coefficients of a constraint or of the objective, with the constant first."""
        values = np.array(part.value) * self._held[part.other or 0]
        shape, places = places_of(part)
        F = np.zeros((1 + self.size, *shape))
        np.add.at(F, (np.array(part.variable, dtype=int), *places), values)
        return F + np.triu(F, 1).swapaxes(1, 2) if F.ndim == 3 else F

    def _add(self, index: int, constraint: Constraint, face: Face | None) -> None:
        F, rows = self.dense(constraint), np.arange(constraint.size)
        if face is not None and face.kernel is not None:
            V = np.array(face.kernel, dtype=float)
            self.equalities.append(Block((F @ V).reshape(len(F), -1), index, rows))
            rows = np.sort(scipy.linalg.qr(V.T, mode="r", pivoting=True)[1][V.shape[1] :])
            F = F[:, rows][:, :, rows]
        elif not constraint.is_matrix:
            zero = np.isin(rows, face.rows or ()) if face else rows < 0
            zero |= constraint.type == "equality"
            self.equalities += [Block(F[:, zero], index, rows[zero])] * bool(zero.any())
            rows = rows[~zero & F.any(axis=0)]
            F = F[:, rows]
        self.blocks += [Block(F, index, rows)] * bool(len(rows))

    def sdp(self) -> Sdp:
        """The problem as it was posed, for a solver."""
        linear = [block.F.T for block in self.blocks if block.F.ndim == 2]
        blocks = [block.F for block in self.blocks if block.F.ndim == 3]
        return Sdp(self.cost[1:], blocks, np.vstack(linear) if linear else None, self.equations)

    def by_block(self, matrices: Sequence[Matrix], weights: Matrix | None) -> list[Matrix]:
        """A solver's multipliers for ``sdp``, in the order of the blocks; none if it lacks any."""
        sizes = [len(block.rows) for block in self.blocks if block.F.ndim == 2]
        if len(matrices) + len(sizes) < len(self.blocks) or (sizes and weights is None):
            return []
        rest = (
            iter(np.split(weights, np.cumsum(sizes)) if weights is not None else ()),
            iter(matrices),
        )
        return [next(rest[block.F.ndim - 2]) for block in self.blocks]

    @property
    def objective_unit(self) -> float:
        return float(np.abs(self.cost[1:] * self.units[0]).max())

    def objective(self, x: Matrix) -> float:
        """Times the problem's sign."""
        return float(self.cost[0] + self.cost[1:] @ x)

    def rounding(self, part: Coefficients, x: Matrix) -> Matrix:
        """How far each entry's true value at ``x`` may be from the computed one."""
        z = np.abs(np.append(1.0, x))
        radius = _ROUNDING * np.abs(part.value) + (part.radius or 0.0)
        return _summed(part, radius * z[part.variable] * z[part.other or 0])

    def has_room(self, x: Matrix) -> bool:
        """Whether every inequality holds at ``x`` by more than rounding could undo."""
        for block in self.blocks:
            F, R = block.at(x), _ROOM * self.rounding(self.problem.constraints[block.constraint], x)
            if F.ndim == 1:
                if not (R[block.rows] < F).all():
                    return False
                continue
            if not (F.diagonal() > 0).all():
                return False
            w = 1 / np.sqrt(F.diagonal())
            margin = np.diag(w * (R[np.ix_(block.rows, block.rows)] @ w))
            if scipy.linalg.lapack.dpotrf(F * np.outer(w, w) - margin)[1]:
                return False
        return True

    @cached_property
    def units(self) -> tuple[Matrix, list[Matrix]]:
        """The natural size of each variable, and of the diagonal of each block.

        They bring the logarithms of all coefficients nearest to zero, so they follow any change
        of units.
        """
        count, logs, places = 1 + self.size, [], []
        starts = []
        for block in (*self.blocks, *self.equalities):
            k, *at = np.nonzero(block.F)
            logs.append(np.log(np.abs(block.F[k, *at])))
            places.append(np.array([k, count + at[0], count + at[-1]]))
            starts.append(count)
            count += block.F.shape[1]
        where = np.hstack([np.zeros((3, 0), dtype=int), *places])
        rows = np.tile(np.arange(where.shape[1]), 3)
        shape = where.shape[1], count
        M = scipy.sparse.csc_matrix((np.ones(len(rows)), (rows, where.ravel())), shape)[:, 1:]
        normal = (M.T @ M + _RIDGE * scipy.sparse.eye(count - 1)).tocsc()
        solved = scipy.sparse.linalg.spsolve(normal, -M.T @ np.concatenate([[], *logs]))
        factors = np.exp(np.append(0.0, solved))
        parts = np.split(factors, starts)[1 : 1 + len(self.blocks)]
        return factors[1 : 1 + self.size], [part**-2 for part in parts]

    @cached_property
    def _elimination(self) -> tuple[Matrix, Matrix, Matrix]:
        """Pivot variables, the others, and the matrix that gives the first from [1, others]."""
        unit, every = np.append(1.0, self.units[0]), np.arange(self.size)
        if not (E := self.equations[self.equations[:, 1:].any(axis=1)] * unit).size:
            return every[:0], every, np.zeros((0, 1 + self.size))
        E /= np.abs(E[:, 1:]).max(axis=1, keepdims=True)
        Q, R, order = scipy.linalg.qr(E[:, 1:], mode="economic", pivoting=True)
        rank = int((np.abs(R.diagonal()) > _DEPENDENT * abs(R[0, 0])).sum())
        rest = np.column_stack([Q[:, :rank].T @ E[:, 0], R[:rank, rank:]])
        solved = -scipy.linalg.solve_triangular(R[:rank, :rank], rest)
        pivots, others = order[:rank], order[rank:]
        return pivots, others, solved * unit[1 + pivots, None] / unit[np.append(0, 1 + others)]

    @cached_property
    def directions(self) -> Matrix:
        """Columns that span the steps which keep the equalities."""
        pivots, others, solved = self._elimination
        N = np.eye(self.size)[:, others]
        N[pivots] = solved[:, 1:]
        return N

    @cached_property
    def _dependence(self) -> tuple[Matrix, Matrix]:
        """Directions that each change the blocks in their own way, and those that change none."""
        N, rows = self.directions, [np.zeros((self.size, 1))]
        for block, sizes in zip(self.blocks, self.units[1], strict=True):
            unit = sizes if block.F.ndim == 2 else np.sqrt(np.outer(sizes, sizes))
            used = block.F[1:].any(axis=0)
            used = used if used.ndim == 1 else np.triu(used)
            rows.append(block.F[1:, used] / unit[used])
        A = np.hstack(rows).T
        norms = np.linalg.norm(np.abs(A) @ np.abs(N), axis=0)
        N = N / np.where(norms, norms, 1)
        if not N.size:
            return N, N
        R, order = scipy.linalg.qr(A @ N, mode="r", pivoting=True)
        rank, N = int((np.abs(R.diagonal()) > _DEPENDENT).sum()), N[:, order]
        mixtures = np.linalg.solve(R[:rank, :rank], R[:rank, rank:])
        return N[:, :rank], N[:, rank:] - N[:, :rank] @ mixtures

    @property
    def independent(self) -> Matrix:
        """``directions`` without those that change no block."""
        return self._dependence[0]

    @property
    def has_free_descent(self) -> bool:
        """Whether the objective falls along a line on which no constraint changes."""
        idle, cost = self._dependence[1], self.cost[1:]
        reach = np.abs(idle / self.units[0][:, None]).max(axis=0) * self.objective_unit
        return bool((np.abs(cost @ idle) > _CONTRADICTS * reach).any())

    def contradiction(self, x: Matrix) -> Matrix | None:
        """Weights that sum the equalities to a negative constant, if ``x`` is far from them."""
        E = self.equations * np.append(1.0, self.units[0])
        sizes = np.abs(E).max(axis=1, keepdims=True)
        E /= np.where(sizes, sizes, 1)
        z = np.append(1.0, x / self.units[0])
        if (np.abs(E @ z) <= _CONTRADICTS * np.abs(z).max()).all():
            return None
        rest = E[:, 0] - E[:, 1:] @ np.linalg.lstsq(E[:, 1:], E[:, 0], rcond=None)[0]
        return -rest * (np.abs(rest) > _DEPENDENT) / np.where(sizes, sizes, 1)[:, 0]

    def on_equalities(self, x: Matrix) -> Matrix:
        """``x`` with its pivot variables solved for."""
        if not len(self.equations):
            return x
        (pivots, others, solved), x = self._elimination, x.copy()
        x[pivots] = solved @ np.append(1.0, x[others])
        held = sorted(self.problem.held)
        x[np.array(held, dtype=int) - 1] = self._held[held]
        return x


def value_of(constraint: Constraint, z: Matrix) -> Matrix:
    """The constraint's matrix or vector at z = [1, x]."""
    return _summed(
        constraint, np.array(constraint.value) * z[constraint.variable] * z[constraint.other or 0]
    )


def _summed(part: Coefficients, terms: Matrix) -> Matrix:
    shape, places = places_of(part)
    M = np.zeros(shape)
    np.add.at(M, places, terms)
    return M + np.triu(M, 1).T if M.ndim == 2 else M


def flushed(values: Matrix) -> Matrix:
    """With zeros for the numbers that are too small for a file."""
    return np.where(np.abs(values) < SMALLEST, 0.0, values)


def places_of(part: Coefficients) -> tuple[tuple[int, ...], tuple[Matrix, ...]]:
    if not isinstance(part, Constraint):
        return (1,), (np.zeros(len(part.value), dtype=int),)
    axes = [part.row] if part.column is None else [part.row, part.column]
    return (part.size,) * len(axes), tuple(np.array(axis, dtype=int) for axis in axes)
