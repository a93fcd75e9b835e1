"""Interaction measures and the search for loop pairings (Wang, Ye, Cai and Hang, chapter 2)."""

from .interaction import dria, interaction_array
from .ranking import best_pairings

__all__ = ["best_pairings", "dria", "interaction_array"]
