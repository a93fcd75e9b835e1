"""One door to every SDP solver. A solver's failure becomes a claim and a retry, never a crash."""

from collections import Counter
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any, Literal, get_args

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.problems.errors import choice

from .program import Claim, Sdp, Solution

# Each has a module ``<name>_backend`` with ``solve``, and with ``require_licence`` if it needs one.
SolverName = Literal["cvxopt", "clarabel", "qics", "mosek"]
SOLVERS: tuple[str, ...] = get_args(SolverName)
_TOLERANCE = 1e-7
_LEAST_RETRY, _LOOSER = 1e-6, 10  # a second attempt asks for this tolerance at least, times this
_PLAINLY_OUTSIDE = 100  # times the tolerance


class Solver:
    """A named solver that counts its claims. ``observer`` sees each program it is given.

    ``violations`` counts the points that it called optimal though they break a constraint.
    """

    def __init__(self, name: str = "cvxopt", observer: Callable[[Sdp], None] | None = None) -> None:
        self.name = choice("solver", name, SOLVERS)
        self.observer = observer
        self.claims: Counter[Claim] = Counter()
        self.violations = 0
        self.last_failure = ""
        if name != "cvxopt":  # fail now if it is missing; the default is loaded on first use
            getattr(self._backend(), "require_licence", lambda: None)()

    def _backend(self) -> ModuleType:
        return import_module(f".{self.name}_backend", __package__)

    def solve(
        self, sdp: Sdp, budget: Budget | None = None, tolerance: float = _TOLERANCE
    ) -> Solution:
        """Solve ``sdp``; after a failure, try once more with care and a looser tolerance."""
        if self.observer is not None:
            self.observer(sdp)
        budget = budget or Budget()
        solution = self._attempt(sdp, tolerance, budget, careful=False)
        if solution.claim is Claim.FAILED:
            solution = self._attempt(
                sdp, max(tolerance, _LEAST_RETRY) * _LOOSER, budget, careful=True
            )
        self.claims[solution.claim] += 1
        if solution.claim is Claim.FAILED:
            self.last_failure = solution.message
        if solution.claim is Claim.OPTIMAL and solution.x is not None:
            self.violations += sdp.violation(solution.x) > _PLAINLY_OUTSIDE * tolerance
        return solution

    def solve_problem(
        self, problem: Any, budget: Budget | None = None, tolerance: float = _TOLERANCE
    ) -> Solution:
        """Solve a PICOS problem. If there is a point, its variables get their values."""
        from .from_picos import compile_problem

        sdp, layout = compile_problem(problem)
        solution = self.solve(sdp, budget, tolerance)
        if solution.x is not None:
            layout.assign(solution.x)
        return solution

    def _attempt(self, sdp: Sdp, tolerance: float, budget: Budget, careful: bool) -> Solution:
        if budget.spent:
            return Solution(Claim.OUT_OF_TIME)
        backend = self._backend()
        try:
            with np.errstate(all="ignore"):
                solution: Solution = backend.solve(sdp, tolerance, budget, careful)
        except Exception as error:  # solvers raise many types, all meaning "no answer"
            return Solution(Claim.FAILED, message=f"{type(error).__name__}: {error}")
        if solution.x is not None and not np.isfinite(solution.x).all():
            return Solution(Claim.FAILED, message="the solver returned NaN")
        return solution
