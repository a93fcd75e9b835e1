"""Witnesses for the best level that any controller reaches, the most ambitious first."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from lmisyn.problems.arrays import Matrix

from .effort import Effort
from .side import Riccati, Side

Witness = dict[str, Any]

# Zeros on the imaginary axis leave no stabilising solution until the plant is shifted left of
# them. Shifts are relative to the plant's speed, and margins to the size of each term.
_SHIFTS = (1e-8, 1e-6, 1e-4, 1e-2)
_EXACT_MARGINS = (1e-14, 3e-16, 1e-12, 1e-9)
_ROUNDED_MARGINS = (1e-12, 2e-14, 1e-10, 1e-8)
_DISCOUNTS = (2e-4, 1e-3, 5e-3, 0.05, 0.3)  # near the optimum Y is huge, and its rounding tells
_SHIFTS_WITH_A_LEVEL = 2
_PRECISION = 1e-4
_DECADES = 12
_FOR_PEAK = 0.2  # of the effort, on each side
_INTEGRATOR = 1e-8  # a pole this much slower than the fastest


@dataclass(frozen=True)
class FullOrder:
    """Both sides of the plant with the state matrix ``A``. An ``exact`` check needs less margin."""

    sides: Mapping[str, Side]
    A: Matrix
    effort: Effort
    exact: bool

    def peak(self) -> tuple[float, float, str]:
        """The largest gain of either side, with its frequency and the side's name."""
        sides = self.sides.items()
        return max((*side.peak(self.effort.share(_FOR_PEAK)), name) for name, side in sides)

    def h2_witnesses(self) -> Iterator[Witness]:
        """Candidates whose value the checker works out."""
        for shift in self._shifts():
            yield from self._witnesses(shift, np.inf)

    def hinf_witnesses(self, floor: float) -> Iterator[tuple[float, Witness]]:
        """Levels above ``floor``, which no side's gain exceeds, each with a candidate witness."""
        optima = ((shift, self._best_level(shift, floor)) for shift in self._shifts())
        solvable = ((shift, best) for shift, best in optima if best is not None)
        for shift, best in islice(solvable, _SHIFTS_WITH_A_LEVEL):
            if best == floor:
                return
            for level in (best * (1 - less) for less in _DISCOUNTS):
                if level > floor:
                    yield from ((level, witness) for witness in self._witnesses(shift, level))

    def _shifts(self) -> Iterator[float]:
        yield 0.0
        self._spend(1)
        sizes = np.abs(np.linalg.eigvals(self.A))
        speed = float(np.median(sizes[sizes > _INTEGRATOR * sizes.max()])) if sizes.any() else 1.0
        yield from (speed * shift for shift in _SHIFTS)

    def _affords(self, solves: float) -> bool:
        return self.effort.remaining > solves * sum(side.seconds for side in self.sides.values())

    def _spend(self, solves: float) -> None:
        self.effort.spend(solves * sum(side.seconds for side in self.sides.values()))

    @property
    def _solves_in_a_witness(self) -> float:
        """What making and checking one witness costs."""
        return 8 if self.exact else 2

    def _witnesses(self, shift: float, level: float) -> Iterator[Witness]:
        self._spend(1)
        with suppress(np.linalg.LinAlgError, ValueError):
            equations = {n: Riccati(side.shifted(shift), level) for n, side in self.sides.items()}
            solutions = {name: equation.solve() for name, equation in equations.items()}
            for margin in _EXACT_MARGINS if self.exact else _ROUNDED_MARGINS:
                self._spend(self._solves_in_a_witness)
                parts = {name: equations[name].witness(Y, margin) for name, Y in solutions.items()}
                if all(np.isfinite(M).all() for part in parts.values() for M in part.values()):
                    yield {"shift": shift, **parts}

    def _best_level(self, shift: float, floor: float) -> float | None:
        """The optimum by bisection: ``floor`` if it is no higher, None if even H2 has no solution.

        The bisection ends early, on the low side, to leave effort for the witness.
        """
        sides = [side.shifted(shift) for side in self.sides.values()]

        def reachable(level: float) -> bool:
            self._spend(1)
            return _reachable(sides, level)

        low = floor * (1 + 10 * _PRECISION)
        if floor and reachable(low):
            return floor
        if not reachable(np.inf):
            return None
        high = 2 * floor or 1.0
        for _ in range(4 * _DECADES):
            if reachable(high):
                break
            low, high = high, 10 * high
        else:
            return None
        smallest = high * 10.0**-_DECADES
        low = low or smallest
        while high > low * (1 + _PRECISION) and self._affords(2 + self._solves_in_a_witness):
            middle = np.sqrt(low * high)
            low, high = (low, middle) if reachable(middle) else (middle, high)
        return floor if low == smallest else float(low)


def _reachable(sides: list[Side], level: float) -> bool:
    """The conditions of Doyle, Glover, Khargonekar and Francis, on the reduced sides."""
    solutions = []
    try:
        for side in sides:
            equation = Riccati(side, level)
            Y = equation.solve()
            if not equation.is_semidefinite(Y):
                return False
            solutions.append(side.V @ equation.unscaled(Y) @ side.V.T)
        return bool(np.linalg.eigvals(solutions[0] @ solutions[1]).real.max() < level**2)
    except (np.linalg.LinAlgError, ValueError):
        return False
