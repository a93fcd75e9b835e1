"""A user's own LMI: solved, and proved."""

from .result import LmiSolution
from .solving import solve

__all__ = ["LmiSolution", "solve"]
