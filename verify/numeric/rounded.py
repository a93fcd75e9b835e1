"""Floating-point matrices with the interface of ``Exact``, so that one formula serves both."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lmisyn.verify.documents.fields import Matrix

RANK_TOLERANCE = 1e-13
_TINY = 1e-300  # its reciprocal is still finite


def equilibrated(M: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """``M`` with its rows, then its columns, scaled to a largest entry of one; and the factors."""
    sizes = np.abs(M).max(axis=1, keepdims=True, initial=0)
    rows = 1 / np.where(sizes > _TINY, sizes, 1)
    sizes = np.abs(M * rows).max(axis=0, initial=0)
    columns = 1 / np.where(sizes > _TINY, sizes, 1)
    return M * rows * columns, rows, columns


class Rounded(np.ndarray):
    """A float matrix. Its rank does not depend on the units of its rows and columns."""

    def __new__(cls, values: Any) -> "Rounded":
        return np.atleast_2d(np.asarray(values, dtype=float)).view(cls)

    @classmethod
    def zeros(cls, rows: int, columns: int) -> "Rounded":
        return cls(np.zeros((rows, columns)))

    @classmethod
    def eye(cls, size: int) -> "Rounded":
        return cls(np.eye(size))

    @classmethod
    def block(cls, rows: Sequence[Sequence[Any]]) -> "Rounded":
        heights = [next(b.shape[0] for b in row if b is not None) for row in rows]
        widths = [next(b.shape[1] for b in c if b is not None) for c in zip(*rows, strict=True)]
        result, top = np.zeros((sum(heights), sum(widths))), 0
        for row, height in zip(rows, heights, strict=True):
            left = 0
            for part, width in zip(row, widths, strict=True):
                if part is not None:
                    result[top : top + height, left : left + width] = part
                left += width
            top += height
        return cls(result)

    def to_float(self) -> Matrix:
        return np.asarray(self)

    def he(self) -> Any:
        return self + self.T

    def is_zero(self) -> bool:
        return not self.to_float().any()

    def rank(self) -> int:
        values = np.linalg.svd(equilibrated(self.to_float())[0], compute_uv=False)
        return int((values > RANK_TOLERANCE * values.max(initial=0)).sum())

    def inverse(self) -> "Rounded":
        if self.rank() < len(self):
            raise ZeroDivisionError("the matrix is singular to working precision")
        return Rounded(np.linalg.inv(self))

    def split(self) -> tuple["Rounded", "Rounded"]:
        """(T, V): V spans the kernel, and [T V] is invertible."""
        rank = self.rank()
        if rank == self.shape[1]:
            return Rounded.eye(rank), Rounded.zeros(rank, 0)
        M, _, scales = equilibrated(self.to_float())
        basis = scales[:, None] * np.linalg.svd(M)[2].T
        return Rounded(basis[:, :rank]), Rounded(basis[:, rank:])
