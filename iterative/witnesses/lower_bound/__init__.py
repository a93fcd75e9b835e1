"""Solve the full-order LMIs through Riccati equations, and propose witnesses for their value."""

from .search import FullOrder
from .side import Side, coordinates

__all__ = ["FullOrder", "Side", "coordinates"]
