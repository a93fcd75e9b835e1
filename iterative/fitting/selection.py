"""Whether a richer model of one output earns its parameters."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from .problem import Fit
from .refinement import Linearised

# A parameter must explain this many noise variances: about three standard deviations.
PRICE = 10
# It must also move the output by this share of the signal, and a pole or zero by the larger share
# of its own channel's response. Without these, logs with no noise would get every parameter.
LEAST_EFFECT = 1e-4
_LEAST_DYNAMIC_EFFECT = 1e-3
# The coloured part of a residual is partly nonlinearity, which follows the inputs as noise does
# not. Poles and drift mimic that well, so against them it counts this many times.
_COLOUR_WEIGHT = 3
# A richer model that cuts the gains' errors to this share has removed a true disturbance.
_SHARPER = 0.5
_SHARP = 0.05  # a gain's relative standard error, below which a second opinion changes little


def preferred(fit: Fit, trials: Sequence[Fit], j: int | None = None, blocks: int = 50) -> Fit:
    """The best of the fits, which differ in channel j, once each parameter has been charged for.

    The noise is measured on at least ``blocks`` stretches. Fewer ask more of a parameter.
    """
    fits = [fit, *trials]
    closest = min(fits, key=lambda trial: trial.cost)
    energies = closest.energies()
    price = max(
        PRICE * _block_variance(closest, blocks),
        LEAST_EFFECT**2 * energies.sum(),
        0 if j is None else _LEAST_DYNAMIC_EFFECT**2 * energies[j],
    )
    if not fit.problem.coloured:
        return min(fits, key=lambda trial: trial.cost + price * trial.parameters)

    def better(simple: Fit, rich: Fit) -> Fit:
        extra = rich.parameters - simple.parameters
        pays = simple.cost - rich.cost > price * extra
        return rich if pays and (not extra or _earns(Linearised(rich), simple)) else simple

    return reduce(better, sorted(fits, key=lambda trial: (trial.parameters, trial.cost)))


def is_conclusive(fit: Fit) -> bool:
    """Whether the residual is negligible, or is white noise that leaves the gains sharp."""
    if fit.cost <= _LEAST_DYNAMIC_EFFECT**2 * fit.energies().sum():
        return True
    judged = Linearised(fit)
    return judged.noise.evidence_of_colour < PRICE and judged.relative_error() < _SHARP


def outdoes(rich: Fit, simple: Fit) -> bool:
    """Whether ``rich`` is to be kept, of two fits that were found apart."""
    errors = [Linearised(fit).relative_error() for fit in (rich, simple)]
    skip = max(rich.problem.skip, simple.problem.skip)
    rich, simple = (Fit(replace(f.problem, skip=skip), f.channels) for f in (rich, simple))
    if rich.parameters <= simple.parameters:
        return rich.cost < simple.cost or rich.parameters == simple.parameters
    if errors[0] < _SHARPER * errors[1]:
        return Linearised(rich).held_out_cost < Linearised(simple).held_out_cost
    return _earns(Linearised(rich), simple)


def _earns(rich: Linearised, simple: Fit) -> bool:
    """Whether ``rich`` explains more than coloured noise could, and predicts unseen data better."""
    fit, change = rich.fit, simple.residual - rich.fit.residual
    extra = fit.parameters - simple.parameters
    noise = float(rich.noise.variance(change / np.linalg.norm(change)))
    if sum(c.order > 0 for c in simple.channels) < sum(c.order > 0 for c in fit.channels):
        extra -= 1  # of an input with no effect, the lag and the delay are not both free
    else:
        noise += (_COLOUR_WEIGHT - 1) * (noise - rich.noise.floor)
    significant = simple.cost - fit.cost > extra * PRICE * noise
    return significant and rich.held_out_cost < Linearised(simple).held_out_cost


def _block_variance(fit: Fit, blocks: int) -> float:
    """The largest variance of the residual's scaled block means."""
    longest = min(len(fit.residual) / blocks, 4 * fit.timescale / fit.problem.dt)
    sizes = np.geomspace(1, max(longest, 1), 6).astype(int)
    sums = np.r_[0, np.cumsum(fit.residual)]
    return max(float(np.mean((sums[size:] - sums[:-size]) ** 2) / size) for size in sizes)
