"""The conic form that Clarabel and MOSEK read: each block as one scaled triangle."""

from collections.abc import Callable

import numpy as np

from lmisyn.problems.arrays import Matrix

from .program import Sdp

# np.triu_indices or np.tril_indices: the order in which a solver lists a triangle.
Triangle = Callable[[int], tuple[Matrix, Matrix]]


def linear_rows(sdp: Sdp) -> tuple[Matrix, Matrix]:
    """The equalities and the inequalities, with no rows where there are none."""
    none = np.zeros((0, 1 + len(sdp.cost)))
    return (
        none if sdp.equalities is None else sdp.equalities,
        none if sdp.inequalities is None else sdp.inequalities,
    )


def pack(F: Matrix, triangle: Triangle) -> Matrix:
    """One row for each entry of a block's triangle, scaled so that inner products are kept."""
    rows, columns = triangle(F.shape[1])
    return (F[:, rows, columns] * np.where(rows == columns, 1.0, np.sqrt(2))).T


def unpack(vector: Matrix, sdp: Sdp, triangle: Triangle) -> list[Matrix]:
    """The symmetric matrices, one for each block, whose packed triangles end ``vector``."""
    matrices = []
    for F in reversed(sdp.blocks):
        rows, columns = triangle(F.shape[1])
        vector, entries = vector[: -len(rows)], vector[-len(rows) :]
        Z = np.empty(F.shape[1:])
        Z[rows, columns] = Z[columns, rows] = entries / np.where(rows == columns, 1.0, np.sqrt(2))
        matrices.append(Z)
    return matrices[::-1]
