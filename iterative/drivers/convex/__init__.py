"""Full-order and state-feedback design, which are convex, and starts for lower orders."""

from .driver import search

__all__ = ["search"]
