"""Delay, phase and disk margins of a loop, a design or a system with several delays."""

from .analysis import margins
from .result import Margins

__all__ = ["Margins", "margins"]
