"""Interaction measures and the search for loop pairings (Wang, Ye, Cai and Hang, chapter 2)."""

from .interaction import dria, failure_sequence, interaction_array, niederlinski, rga
from .ranking import best_pairings

__all__ = ["best_pairings", "dria", "failure_sequence", "interaction_array", "niederlinski", "rga"]
