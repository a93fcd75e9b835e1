"""A Lur'e system, of which a slave copy is to follow a master copy (the book, chapter 8)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from lmisyn.problems.arrays import Matrix, MatrixLike, as_array, as_matrix, per_channel
from lmisyn.problems.errors import InputError, number

MAX_SIZE = 40
KEYS = ("A", "B", "C", "H", "sector")


@dataclass(frozen=True, init=False, eq=False)
class Lure:
    """x' = A x + B σ(C x), y = H x, where the slope of each σⱼ stays within [0, sectorⱼ].

    ``C`` has one row for each nonlinearity, so it is the book's Cᵀ.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    H: Matrix
    sector: Matrix

    def __init__(
        self, A: MatrixLike, B: MatrixLike, C: MatrixLike, H: MatrixLike, sector: MatrixLike = 1.0
    ) -> None:
        A, B, C, H = as_matrix("A", A), as_array("B", B), as_matrix("C", C), as_matrix("H", H)
        B = B.reshape(-1, 1) if B.ndim < 2 else B
        n, count = len(A), B.shape[1]
        blocks = {"A": A, "B": B, "C": C, "H": H}
        for name, shape in zip(blocks, [(n, n), (n, count), (count, n), (len(H), n)], strict=True):
            if not blocks[name].size:
                raise InputError(f"{name} is empty")
            if (found := blocks[name].shape) != shape:
                raise InputError(
                    f"{name} must be {shape[0]} x {shape[1]}, not {found[0]} x {found[1]}, "
                    "in x' = A x + B sigma(C x), y = H x"
                )
        if max(n, count, len(H)) > MAX_SIZE:
            raise InputError(f"the limit is {MAX_SIZE} each of states, nonlinearities and outputs")
        sector = per_channel("sector", sector, count)
        if sector.min() <= 0:
            raise InputError("sector must be above 0: it is the largest slope of each nonlinearity")
        vars(self).update(blocks, sector=sector)

    @classmethod
    def chua(cls, a: float, b: float, m0: float, m1: float) -> Self:
        """Chua's circuit (8.31–8.32), with its first two states measured.

        ``a`` and ``b`` are its rates, and ``m0`` and ``m1`` the diode's inner and outer slopes.
        """
        a, b, m0, m1 = number("a", a), number("b", b), number("m0", m0), number("m1", m1)
        A = np.array([[-a * m1, a, 0], [1, -1, 1], [0, -b, 0]])
        return cls(A, [a * (m1 - m0), 0, 0], [1, 0, 0], np.eye(2, 3))

    def to_dict(self) -> dict[str, Any]:
        """The contents of the system's file."""
        return {key: getattr(self, key).tolist() for key in KEYS}

    def error_loop(self, gains: Mapping[str, Matrix]) -> tuple[Matrix, Matrix, Matrix]:
        """(A, B, C) of the error dynamics (8.3), or with Ki (8.4), whose input is η."""
        n, outputs = len(self.A), len(self.H) * ("Ki" in gains)
        lead = np.eye(n) + gains["Kd"] @ self.H if "Kd" in gains else np.eye(n)
        rows = [self.A - gains["Kp"] @ self.H, -gains.get("Ki", np.zeros((n, 0))), self.B]
        sums = np.pad(self.H[:outputs], ((0, 0), (0, outputs + len(self.C))))
        A, B = np.hsplit(np.vstack([np.linalg.solve(lead, np.hstack(rows)), sums]), [n + outputs])
        return A, B, np.pad(self.C, ((0, 0), (0, outputs)))
