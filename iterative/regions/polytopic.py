"""Solve the polytopic test for one box."""

import itertools
from typing import Any

import numpy as np
import scipy.linalg

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.problems.templates.ranges.pencil import Pencil
from lmisyn.problems.templates.ranges.polytopic import PolytopicTest, unknowns

MAX_UNKNOWNS = 2000
MAX_VERTICES = 16


def is_coupled(pencil: Pencil, extended: bool) -> bool:
    """Whether the test can afford the matrix X of (3.22). One too large without it is refused."""
    vertices, n = 2 ** len(pencil.H), len(pencil.A)
    least = unknowns(vertices, n, extended, coupled=False)
    if least > MAX_UNKNOWNS or vertices > MAX_VERTICES:
        raise InputError(
            f"this test would have {vertices} vertices and {least} unknowns, and the limits are "
            f"{MAX_VERTICES} and {MAX_UNKNOWNS}; use the method 'split'"
        )
    return not extended and unknowns(vertices, n, extended, coupled=True) <= MAX_UNKNOWNS


def polytopic_witness(
    pencil: Pencil, box: Matrix, extended: bool, solver: Solver, budget: Budget
) -> dict[str, Any] | None:
    """Matrices that the solver says pass the test on ``box``, in the pencil's own coordinates."""
    vertices = np.array([pencil.at(np.array(corner)) for corner in itertools.product(*box)])
    # Solve for T⁻¹ A T / speed. Powers of two keep the way back free of rounding.
    sizes = np.abs(vertices).max(axis=0)
    _, (T, _) = scipy.linalg.matrix_balance(sizes, permute=False, separate=True)
    vertices = vertices * T / T[:, None]
    speed = 2.0 ** np.round(np.log2(np.linalg.norm(vertices, 2, axis=(1, 2))).mean())
    coupled = is_coupled(pencil, extended)
    test = PolytopicTest(list(vertices / speed), pencil.dynamic, extended=extended, coupled=coupled)
    if solver.solve_problem(test.problem, budget, 1e-9).x is None or test.margin.value <= 0:
        return None
    rows = np.concatenate([1 / T / speed**power for power in range(2 + extended)])
    n = len(T)
    witness: dict[str, Any] = {
        "vertices": [
            {
                "P": P.np2d * np.outer(rows[n : 2 * n], rows[:n]),
                "N": N.np2d * np.outer(rows, rows[n:]),
            }
            for P, N in zip(test.P, test.N, strict=True)
        ]
    }
    if test.X is not None:
        witness["X"] = test.X.np2d * np.outer(*[np.tile(rows, len(vertices))] * 2)
    return witness
