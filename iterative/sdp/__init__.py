"""Semidefinite programs and their solvers."""

from .program import Claim, Sdp, Solution
from .solver import SOLVERS, Solver, SolverName

__all__ = ["SOLVERS", "Claim", "Sdp", "Solution", "Solver", "SolverName"]
