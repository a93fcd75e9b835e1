"""Readings of a model in which its inexact numbers are nudged.

A number that was computed, such as 0.1 + 0.2, is off under both the usual readings. Stability that
does not survive a nudge may be due to that error alone, and is not claimed.
"""

from functools import partial

import numpy as np

from lmisyn.verify.documents.fields import Matrix

NUDGE = 2.0**-44  # relative; above the rounding in a realisation of a transfer matrix
_HALF_A_MANTISSA = 2**26
_PRIME = 1_000_003


def _nudged(seed: int, sign: int, values: Matrix) -> Matrix:
    """Equal numbers stay equal. Short ones, such as 3 and 0.25, were not rounded and stay put."""
    mantissas = np.abs(np.ldexp(np.frexp(values)[0], 53)).astype(np.int64)
    directions = np.sin(seed * (mantissas % _PRIME)) * (mantissas % _HALF_A_MANTISSA != 0)
    return values * (1 + sign * NUDGE * directions)


# Whichever way a pole moves under one of a pair, it moves the opposite way under the other.
NUDGES = [partial(_nudged, seed, sign) for seed in (1, 2) for sign in (-1, 1)]
