"""Find stabilising gains to grow a box around."""

import numpy as np
import scipy.optimize

from lmisyn.iterative.budget import Budget
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.templates.ranges.pencil import Pencil

from .crossing import ON_AXIS, is_stable, middle, stable_intervals

_SAMPLES = 1500
_DESCENTS, _CALLS_A_GAIN = 8, 150
_NEARLY_ZERO = 1e-4  # in typical sizes
_FURTHEST = 15  # the arcsinh of a gain in typical sizes
_HOPELESS, _STABLE = 2.0, -1e-9  # costs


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


def marginal_mode(pencil: Pencil) -> list[str]:
    """A note on any pole that is within rounding error of the axis at some arbitrary gains."""
    point = pencil.scales() * np.random.default_rng(0).uniform(0.1, 0.5, len(pencil.H))
    poles = pencil.poles(point)
    fastest = np.abs(poles).max()
    marginal = np.abs(poles.real) < ON_AXIS * fastest
    if not marginal.any() or fastest == np.inf:
        return []
    frequency = np.abs(poles[marginal].imag).max()
    where = f"±{frequency:.6g}j" if frequency > ON_AXIS * fastest else "0"
    return [f"A pole stays at s = {where}, to within rounding error, as the gains change."]


def _preference(interval: list[float]) -> tuple[bool, bool, float]:
    """First an interval that can be entered from zero, then positive gains, then small ones."""
    distance = min(map(abs, interval))
    return distance > _NEARLY_ZERO, interval[1] <= _NEARLY_ZERO, distance


def _search(
    pencil: Pencil, scales: Matrix, random: np.random.Generator, budget: Budget
) -> Matrix | None:
    frequency = pencil.frequency()

    def cost(place: Matrix) -> float:
        """Negative when stable; least for fast, well damped poles and small gains."""
        if np.abs(place).max() > _FURTHEST:
            return _HOPELESS
        poles = pencil.poles(scales * np.sinh(place))
        if not np.isfinite(poles).all():
            return _HOPELESS
        worst = float(np.max(poles.real / (frequency + np.abs(poles))))
        return worst if worst > 0 else worst / (1 + float(place @ place) / len(place))

    shape = (_SAMPLES, len(scales))
    places = np.arcsinh(random.choice([-1, 1], shape) * 10 ** random.normal(-0.3, 1.2, shape))
    for start in sorted(places, key=cost)[:_DESCENTS]:
        options = {"maxfev": _CALLS_A_GAIN * len(scales), "adaptive": True}
        place = scipy.optimize.minimize(cost, start, method="Nelder-Mead", options=options).x
        if cost(place) < _STABLE:
            return scales * np.sinh(place)
        if budget.spent:
            break
    return None
