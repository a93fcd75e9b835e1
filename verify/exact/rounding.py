"""Readings of a model in which its computed numbers are nudged.

A typed number is exactly its decimal. A computed one, such as 0.1 + 0.2, is off under both the
usual readings. Stability that does not survive a nudge may be due to that error alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from lmisyn.verify.documents.fields import Matrix

_PRIMES = (1_000_003, 999_983)  # each scatters the numbers' directions in its own way


@dataclass(frozen=True)
class Rounding:
    """Numbers with more than ``digits`` digits may be off by ``size`` times themselves."""

    digits: int
    size: float

    def affects(self, values: Matrix) -> Matrix:
        """Which of ``values`` count as computed."""
        return np.reshape([float(f"{x:.{self.digits}g}") != x for x in values.flat], values.shape)

    @property
    def nudges(self) -> list[Callable[[Matrix], Matrix]]:
        """In pairs: whichever way one moves a pole, the other moves it the opposite way."""
        return [partial(self._nudged, prime, sign) for prime in _PRIMES for sign in (-1, 1)]

    def _nudged(self, prime: int, sign: int, values: Matrix) -> Matrix:
        """Equal numbers stay equal."""
        values = np.asarray(values, float)
        mantissas = np.abs(np.ldexp(np.frexp(values)[0], 53)).astype(np.int64)
        directions = np.sin(mantissas % prime) * self.affects(values)
        return values * (1 + sign * self.size * directions)


OF_ARITHMETIC = Rounding(15, 2.0**-48)  # what a few dozen operations leave
# A realisation rounds more, and one rounded number in twenty has only 15 digits by chance.
OF_REALISATION = Rounding(12, 2.0**-44)
