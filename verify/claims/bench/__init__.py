"""Recheck the rows of a bench against the designs that it holds."""

from .judge import check

__all__ = ["check"]
