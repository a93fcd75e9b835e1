"""Controllers and closed loops as results hand them over, with their exports and plots."""

from .gains import Controller
from .system import LinearSystem

__all__ = ["Controller", "LinearSystem"]
