"""Master-slave synchronisation of Lur'e systems by P, PI, PD or PID coupling."""

from .designer import synchronise
from .result import Synchronisation

__all__ = ["Synchronisation", "synchronise"]
