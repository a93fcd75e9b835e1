"""Solve the polytopic test for one box."""

import itertools

import numpy as np
import scipy.linalg

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.problems.templates.ranges.polytopic import PolytopicTest, unknowns

from .proving import holds
from .varying import Certificate, VaryingGains

MAX_UNKNOWNS = 2000
MAX_VERTICES = 16
_SOLVER_TOLERANCE = 1e-9


class LmiTest:
    """The polytopic or the extended test, which keeps the last box to pass and its certificate."""

    def __init__(self, gains: VaryingGains, method: str, solver: Solver, budget: Budget) -> None:
        self._gains, self._method, self._solver, self.budget = gains, method, solver, budget
        self.passed: tuple[Matrix, Certificate] | None = None
        vertices, n, extended = 2 ** len(gains.indices), len(gains.pencil.A), method == "extended"
        least = unknowns(vertices, n, extended, coupled=False)
        if least > MAX_UNKNOWNS or vertices > MAX_VERTICES:
            raise InputError(
                f"this test would have {vertices} vertices and {least} unknowns, and the limits "
                f"are {MAX_VERTICES} and {MAX_UNKNOWNS}; use the method 'split'"
            )
        self._coupled = not extended and unknowns(vertices, n, False, coupled=True) <= MAX_UNKNOWNS
        note = "The slack matrix X of the polytopic test was too large, so it is 0."
        self.notes = [] if self._coupled or extended else [note]

    def __call__(self, box: Matrix) -> Certificate | None:
        found, loop = None if self.budget.spent else self._solve(box), self._gains.loop
        if found and all(holds(g, self._gains.whole(box), found) for g in (loop, loop.as_typed)):
            self.passed = box, found
            return found
        return None

    def _solve(self, box: Matrix) -> Certificate | None:
        """Matrices that the solver says pass the test, in the pencil's own coordinates."""
        pencil, extended = self._gains.pencil, self._method == "extended"
        vertices = np.array([pencil.at(np.array(corner)) for corner in itertools.product(*box)])
        # Solve for T⁻¹ A T / speed. Powers of two keep the way back free of rounding.
        sizes, n = np.abs(vertices).max(axis=0), len(pencil.A)
        _, (T, _) = scipy.linalg.matrix_balance(sizes, permute=False, separate=True)
        vertices = vertices * T / T[:, None]
        speed = 2.0 ** np.round(np.log2(np.linalg.norm(vertices, 2, axis=(1, 2))).mean())
        test = PolytopicTest(
            list(vertices / speed), pencil.dynamic, extended=extended, coupled=self._coupled
        )
        solution = self._solver.solve_problem(test.problem, self.budget, _SOLVER_TOLERANCE)
        if solution.x is None or test.margin.value <= 0:
            return None
        rows = np.concatenate([1 / T / speed**power for power in range(2 + extended)])
        of_P, of_N = np.outer(rows[n : 2 * n], rows[:n]), np.outer(rows, rows[n:])
        pairs = zip(test.P, test.N, strict=True)
        corners = [{"P": (P.np2d * of_P).tolist(), "N": (N.np2d * of_N).tolist()} for P, N in pairs]
        found: Certificate = {"method": self._method, "vertices": corners}
        if test.X is not None:
            found["X"] = (test.X.np2d * np.outer(*[np.tile(rows, len(vertices))] * 2)).tolist()
        return found
