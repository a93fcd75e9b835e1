"""Matrices of rational transfer functions, with a delay in each element."""

from .element import Element
from .matrix import TransferMatrix, realise_sampled

__all__ = ["Element", "TransferMatrix", "realise_sampled"]
