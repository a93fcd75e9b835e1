"""Readings of a model in which its inexact numbers are nudged.

A number that was computed, such as 0.1 + 0.2, is off under both the usual readings. Stability that
does not survive a nudge may be due to that error alone, and is not claimed.
"""

import math
import random
from functools import lru_cache, partial

import numpy as np

from lmisyn.verify.documents.fields import Matrix

from .matrix import rational, typed

NUDGE = 2.0**-44  # relative; above the rounding in a realisation of a transfer matrix


@lru_cache(2**16)
def _direction(mantissa: float, seed: int) -> float:
    return random.Random(hash((mantissa, seed))).uniform(-1, 1)


def _nudged(seed: int, sign: int, values: Matrix) -> Matrix:
    """Equal numbers stay equal, and those such as 3 and 0.25 stay as they are."""
    distinct, places = np.unique(np.asarray(values, float), return_inverse=True)
    moves = [
        0.0 if typed(x) == rational(x) else _direction(abs(math.frexp(x)[0]), seed)
        for x in distinct.tolist()
    ]
    return (distinct * (1 + sign * NUDGE * np.array(moves)))[places].reshape(np.shape(values))


# Whichever way a pole moves under one of a pair, it moves the opposite way under the other.
NUDGES = [partial(_nudged, seed, sign) for seed in (0, 1) for sign in (-1, 1)]
