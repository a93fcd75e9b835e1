"""Certified ranges of P, PI, PD and PID gains."""

from .analysis import ranges
from .result import Ranges

__all__ = ["Ranges", "ranges"]
