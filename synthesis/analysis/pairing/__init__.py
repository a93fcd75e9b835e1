"""Choose which input controls which output."""

from .choosing import pair
from .result import Pairing

__all__ = ["Pairing", "pair"]
