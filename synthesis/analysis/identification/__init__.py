"""Identify a transfer matrix with delays from the log of a plant test."""

from .identifying import identify
from .result import Identification

__all__ = ["Identification", "identify"]
