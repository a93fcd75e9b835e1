"""Prove that a point meets every constraint, or that one very near it does."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from lmisyn.verify.documents.fields import FormatError, Matrix
from lmisyn.verify.documents.lmi_solution import Basis, Constraint, Face, Program
from lmisyn.verify.exact.matrix import Exact, rational

from .equations import distance_to_solution
from .terms import SMALLEST, Ball, Terms, Unproved, in_range, is_definite, is_nonnegative

_NEAR = 1e-6  # beside the largest variable; a point further off would be another one
_LEAST_SCALE = 2.0**-40  # beside the largest variable, so that one at zero may move too


class FeasiblePoint:
    """Some point within ``wobble`` of ``x`` is feasible. Raises ``Unproved`` otherwise.

    ``wobble`` is zero unless there are equalities that no doubles meet. ``value`` is a rational
    that the objective there, times the problem's sign, does not exceed.
    """

    def __init__(self, problem: Program, x: Sequence[float], faces: Sequence[Face]) -> None:
        if len(x) != problem.size:
            raise FormatError(f"x must have {problem.size} entries")
        z, face_of = in_range([1.0, *x], "x"), {face.constraint: face for face in faces}
        if len(face_of) < len(faces) or max(face_of, default=0) >= len(problem.constraints):
            raise FormatError("each face must name another constraint")
        parts = [(c, Terms.of(c, z), face_of.get(i)) for i, c in enumerate(problem.constraints)]
        splits = [_split(*part) for part in parts]
        equations, start = [], 0
        for zero, _ in splits:
            equations.append(zero._replace(row=zero.row + start))
            start += zero.row.max(initial=-1) + 1
        scales = np.maximum(np.abs(z), max(_LEAST_SCALE * np.abs(z[1:]).max(), SMALLEST))
        scales[[0, *problem.held]] = 0
        try:
            self.wobble = distance_to_solution(Terms.joined(equations), z, scales)
        except Unproved as error:
            raise Unproved(f"the equalities are not shown to hold: {error}") from None
        if (self.wobble > _NEAR * np.abs(z[1:]).max()).any():
            raise Unproved("the equalities are not shown to hold near the point")
        for (constraint, terms, _), (_, rest) in zip(parts, splits, strict=True):
            if not _holds(constraint, terms, rest, z, self.wobble):
                raise Unproved(f"{constraint.name!r:.80} is not shown to hold")
        self.value = rational(0)
        if problem.objective:
            [centre], radius = Terms.of(problem.objective, z).at(z, 1, self.wobble)
            if not np.isfinite(radius[0]):
                raise Unproved("the objective overflows")
            self.value = centre * problem.sign + rational(radius[0])


def mirror(size: int) -> scipy.sparse.spmatrix:
    """From a matrix's upper triangle to all of it, with both listed by rows among all entries."""
    i, j = np.divmod(np.arange(size**2), size)
    upper = np.minimum(i, j) * size + np.maximum(i, j)
    return scipy.sparse.csr_matrix((np.ones(size**2), (i * size + j, upper)), (size**2,) * 2)


def vectors_of(basis: Basis, size: int) -> Matrix:
    if len(basis) != size or len({len(row) for row in basis}) != 1 or not 0 < len(basis[0]) <= size:
        raise FormatError(f"a basis must have {size} rows, and from 1 to {size} columns")
    return np.array(basis, dtype=float)


def _split(constraint: Constraint, terms: Terms, face: Face | None) -> tuple[Terms, Matrix]:
    """What must be zero, and the rows that must then be positive."""
    size, every = constraint.size, np.arange(constraint.size)
    if face is None:
        is_zero = constraint.type == "equality"
        return terms.where(np.full(len(terms.row), is_zero)), every[: 0 if is_zero else size]
    if constraint.type == "inequality" and face.rows is not None:
        return terms.where(np.isin(terms.row, face.rows)), np.setdiff1d(every, face.rows)
    if constraint.type != "semidefinite" or face.kernel is None:
        raise FormatError("a face needs 'rows' of an inequality, or a semidefinite 'kernel'")
    # V has an invertible block in its pivot rows. So F V = 0 leaves only F's other rows to test.
    V = vectors_of(face.kernel, size)
    pivots = Exact(V.T).split()[0].to_float().any(axis=1)
    times_kernel = scipy.sparse.kron(scipy.sparse.eye(size), scipy.sparse.csr_matrix(V.T))
    return terms.times(times_kernel @ mirror(size)), every[~pivots]


def _holds(constraint: Constraint, terms: Terms, rows: Matrix, z: Matrix, wobble: Matrix) -> bool:
    size = constraint.size
    if not len(rows):
        return True
    if not constraint.is_matrix:
        return is_nonnegative(Ball(*(part[rows] for part in terms.at(z, size, wobble))))
    upper = np.minimum.outer(rows, rows) * size + np.maximum.outer(rows, rows)
    return is_definite(Ball(*(part[upper] for part in terms.at(z, size**2, wobble))))
