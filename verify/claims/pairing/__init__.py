"""Recheck a loop pairing: its interaction measures, its rank and its tolerance of failures."""

from .claims import check
from .gain import balanced, steady_gain
from .integrity import integrity

__all__ = ["balanced", "check", "integrity", "steady_gain"]
