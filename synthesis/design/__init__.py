"""Design controllers for generalised plants."""

from lmisyn.iterative.drivers.optimise import Iteration

from .admissibility import Admissibility, admissibility
from .designer import design
from .result import Design

__all__ = ["Admissibility", "Design", "Iteration", "admissibility", "design"]
