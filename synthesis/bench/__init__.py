"""Compare methods and solvers over many plants."""

from .result import Bench
from .runner import bench

__all__ = ["Bench", "bench"]
