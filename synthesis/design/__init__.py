"""Design controllers for generalised plants."""

from .admissibility import Admissibility, admissibility
from .designer import design
from .result import Design
from .search import Iteration

__all__ = ["Admissibility", "Design", "Iteration", "admissibility", "design"]
