"""Moved to ``verify.numeric.limits``."""

from lmisyn.verify.numeric.limits import MAX_INVERSE_BITS, reason_to_round_loop

__all__ = ["MAX_INVERSE_BITS", "reason_to_round_loop"]
