"""Recheck a loop pairing: its interaction measures, its rank and its tolerance of failures."""

from .claims import MAX_RANKED, check
from .gain import stable_process
from .minors import MAX_EXHAUSTIVE

__all__ = ["MAX_EXHAUSTIVE", "MAX_RANKED", "check", "stable_process"]
