"""Find stabilising gains to grow a box around."""

import numpy as np
import scipy.optimize

from lmisyn.iterative.budget import Budget
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.templates.ranges.pencil import Pencil

from .crossing import is_stable, middle, stable_intervals

_SAMPLES = 1500
_DESCENTS = 8


def find_nominal(pencil: Pencil, seed: int, budget: Budget) -> Matrix | None:
    """Zero if the open loop is stable; else a common gain; else the best of a direct search.

    This is step 1 of Algorithm 3.1, with each gain measured against its own typical size.
    """
    scales = pencil.scales()
    origin = np.zeros(len(scales))
    if is_stable(pencil, origin):
        return origin
    if intervals := stable_intervals(pencil, origin, scales):
        return middle(*min(intervals, key=_preference)) * scales
    return _search(pencil, scales, np.random.default_rng(seed), budget) if len(scales) > 1 else None


def _preference(interval: list[float]) -> tuple[bool, bool, float]:
    """First an interval that can be entered from zero, then positive gains, then small ones."""
    distance = min(map(abs, interval))
    return distance > 1e-4, interval[1] <= 1e-4, distance


def _search(
    pencil: Pencil, scales: Matrix, random: np.random.Generator, budget: Budget
) -> Matrix | None:
    frequency = pencil.frequency()

    def cost(place: Matrix) -> float:
        """Negative when stable; least for fast, well damped poles and small gains."""
        if np.abs(place).max() > 15:
            return 2.0
        poles = pencil.poles(scales * np.sinh(place))
        if not np.isfinite(poles).all():
            return 2.0
        worst = float(np.max(poles.real / (frequency + np.abs(poles))))
        return worst if worst > 0 else worst / (1 + float(place @ place) / len(place))

    shape = (_SAMPLES, len(scales))
    places = np.arcsinh(random.choice([-1, 1], shape) * 10 ** random.normal(-0.3, 1.2, shape))
    for start in sorted(places, key=cost)[:_DESCENTS]:
        options = {"maxfev": 150 * len(scales), "adaptive": True}
        place = scipy.optimize.minimize(cost, start, method="Nelder-Mead", options=options).x
        if cost(place) < -1e-9:
            return scales * np.sinh(place)
        if budget.spent:
            break
    return None
