"""Moved to ``iterative.witnesses.lower_bound.bounds``."""

from lmisyn.iterative.witnesses.lower_bound.bounds import lower_bound

__all__ = ["lower_bound"]
