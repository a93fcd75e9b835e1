"""Choose the simplest model that the test supports: orders, drift and initial state."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from lmisyn.iterative.budget import Budget

from .integral import integral_method
from .problem import Channel, Fit, Problem
from .refinement import refine, stable
from .scan import first_order_candidates
from .selection import LEAST_EFFECT, PRICE, is_conclusive, outdoes, preferred

DRIFTS = (0, 1, 2, 3, 4, 6, 9, 13, 19, 28, 40)

_HIGHEST_ORDER = 4
_ROUNDS = 6
_CANCELS = 0.2  # a zero's relative distance from a pole
_CLEARLY = 0.3  # a periodic test fits nearly as well half a period later


def first_order(problem: Problem) -> Fit:
    """A lag and a delay for every input."""
    inputs = range(len(problem.records[0].u))
    fit = Fit(problem, [first_order_candidates(problem, j)[0] for j in inputs])
    for j in inputs:
        fit = refine(fit, steps=8)
        rivals = first_order_candidates(problem, j, fit.channels)
        trials = [fit, *(refine(fit.with_channel(j, c), [j], steps=8) for c in rivals)]
        trials.sort(key=lambda trial: trial.channels[j].delay)
        fit = reduce(_earlier_unless_worse, trials)
    return refine(fit)


def _earlier_unless_worse(early: Fit, late: Fit) -> Fit:
    """The fit of shorter delay, unless the other clearly cuts the error that is not white noise."""
    white = min(np.sum(np.diff(late.residual) ** 2) / 2, late.cost)
    gained = early.cost - late.cost - PRICE * white / len(late.residual)
    matters = gained > LEAST_EFFECT**2 * late.energies().sum()
    return late if matters and gained > _CLEARLY * (early.cost - white) > 0 else early


def without_idle_inputs(fit: Fit) -> Fit:
    """``fit`` less the channels that explain no more than noise would."""
    for j in np.argsort(fit.energies()):
        trial = refine(fit.with_channel(j, Channel()), steps=4)
        fit = preferred(fit, [trial], blocks=20)
    return fit


def search(fit: Fit, drifts: Sequence[int], may_rest: bool, budget: Budget) -> Fit:
    """The model that the test supports, with one of ``drifts`` and perhaps at rest.

    The first walk takes the noise for white, and so finds even a weak pole behind a moving start.
    If it leaves coloured noise or loose gains it may have fitted noise, and must outdo the end of a
    stricter walk from the simplest model at rest.
    """
    problem = fit.problem
    rich = _walk(fit, drifts, may_rest, budget.share(0.7))
    if is_conclusive(rich):
        return rich
    drift = 0 if drifts else problem.drift
    plain = replace(problem, at_rest=problem.at_rest or may_rest, drift=drift, coloured=True)
    simple = _walk(first_order(plain), drifts, may_rest, budget)
    return rich if outdoes(rich, simple) else simple


def _walk(fit: Fit, drifts: Sequence[int], may_rest: bool, budget: Budget) -> Fit:
    """Change one thing at a time while that pays for its parameters."""
    for _ in range(_ROUNDS):
        before = fit
        fit = _with_skip(fit)
        for j in np.argsort(-fit.energies()):
            if not budget.spent:
                trials = [_reshaped(fit, j, *shape) for shape in _larger(fit.channels[j])]
                fit = _improved(fit, trials, j)
        fit = _with_best_background(fit, drifts, may_rest)
        for j in np.argsort(fit.energies()):
            if not budget.spent:
                fit = _improved(fit, list(_simpler(fit, j)), j)
        if budget.spent or (_shape(fit) == _shape(before) and fit.cost > 0.9 * before.cost):
            break
    return without_idle_inputs(_with_skip(fit))


def with_shape(fit: Fit, order: int | None, zeros: int | None) -> Fit:
    """``fit`` with the given number of poles or zeros in every channel that has an effect."""
    for j, channel in enumerate(fit.channels):
        if channel.poles:
            n = order or max(channel.order, (zeros or 0) + 1)
            counts = range(n) if zeros is None else [zeros]
            trials = [
                fit if (n, m) == (channel.order, channel.zeros) else _reshaped(fit, j, n, m)
                for m in counts
            ]
            fit = refine(preferred(trials[0], trials[1:], j))
    return fit


def _shape(fit: Fit) -> object:
    return fit.problem.at_rest, fit.problem.drift, [(c.order, c.parameters) for c in fit.channels]


def _improved(fit: Fit, trials: list[Fit], j: int) -> Fit:
    trials = [trial for trial in trials if not _mimics_a_load(trial, j)]
    if not trials:
        return fit
    best = refine(preferred(trials[0], trials[1:], j))
    return fit if _mimics_a_load(best, j) else preferred(fit, [best], j)


def _mimics_a_load(fit: Fit, j: int) -> bool:
    """Whether channel j has a lasting mode that its zeros cancel: only the start excites that."""
    zeros, problem = np.roots(fit.numerators[j][::-1]), fit.problem
    lasting = (p for p in fit.channels[j].poles if p.imag and -p.real * problem.duration < 2)
    return not problem.at_rest and any(np.any(abs(zeros - p) < _CANCELS * abs(p)) for p in lasting)


def _with_skip(fit: Fit) -> Fit:
    """Leave out the start of the record, where the output answers to unrecorded inputs."""
    problem, energies = fit.problem, fit.energies()
    delays = [c.delay for c, e in zip(fit.channels, energies, strict=True) if e > 0.1 * fit.cost]
    skip = min(1.1 * max(delays, default=0) + problem.dt, problem.duration / 4)
    return refine(Fit(replace(problem, skip=0 if problem.at_rest else skip), fit.channels))


def _with_best_background(fit: Fit, drifts: Sequence[int], may_rest: bool) -> Fit:
    problem = fit.problem
    # A drift that could follow the responses would hide them.
    highest = min(max(problem.duration / fit.timescale, 4), problem.samples / 20)
    trials = [
        Fit(replace(problem, drift=drift), fit.channels) for drift in drifts if drift <= highest
    ]
    guess = preferred(fit, trials).problem.drift
    near = [t for t in trials if t.problem.drift <= 4 or t.problem.drift == guess]
    fit = preferred(fit, [refine(trial, steps=6) for trial in near], blocks=100)
    if may_rest:
        other = replace(fit.problem, at_rest=not problem.at_rest)
        trial = refine(Fit(other, fit.channels), steps=8)
        if not other.at_rest or _explains_start(trial):
            fit = preferred(fit, [trial], blocks=100)
    return fit


def _explains_start(fit: Fit) -> bool:
    """Whether ``fit`` suits the skipped samples as well as the others, as it must from rest."""
    extra = Fit(replace(fit.problem, skip=0), fit.channels).cost - fit.cost
    expected = (2 * fit.problem.first + PRICE) * fit.cost / len(fit.residual)
    return bool(extra <= expected + LEAST_EFFECT**2 * fit.energies().sum())


def _larger(channel: Channel) -> list[tuple[int, int]]:
    n, m = channel.order, channel.zeros
    return [(k, z) for k, z in ((n + 1, m), (n + 1, m + 1), (n, m + 1)) if z < k <= _HIGHEST_ORDER]


def _simpler(fit: Fit, j: int) -> Iterator[Fit]:
    channel, problem = fit.channels[j], fit.problem
    n, m = channel.order, channel.zeros
    for order, zeros in ((n - 1, m), (n - 1, m - 1), (n, m - 1)):
        if 0 <= zeros < order:
            yield _reshaped(fit, j, order, zeros)
    slowest, *rest = sorted(channel.poles, key=abs)
    if abs(slowest) < 1 / problem.duration and not slowest.imag and 0 not in rest:
        pole = 0.0 if slowest else -1 / problem.duration  # an integrator, or no longer one
        yield refine(fit.with_channel(j, replace(channel, poles=(pole, *rest))), [j])
    if len(fit.channels) > 1:  # the other channels may have hidden this one
        rival = first_order_candidates(problem, j, fit.channels)[-1]
        trial = refine(fit.with_channel(j, rival), [j], steps=8)
        is_later = trial.channels[j].delay > channel.delay + min(channel.lag, channel.delay)
        yield _earlier_unless_worse(fit, trial) if is_later else trial


def _reshaped(fit: Fit, j: int, order: int, zeros: int) -> Fit:
    """``fit`` with another shape for channel j, started by the integral method or the old shape."""
    problem, old = fit.problem, fit.channels[j]
    alone = fit.isolated(j)
    guesses = [np.array([max(old.delay * share, problem.delays[0])]) for share in (1, 0.55, 0.15)]
    alone = replace(alone, drift=min(alone.drift, 2))
    model = integral_method(alone, order, [zeros], guesses, old.lag + old.delay + problem.dt, 1)
    families = [list(_heirs(old, order, zeros, problem))]
    if zeros > old.zeros:  # part of the delay may be an inverse response, which descent cannot see
        families.append([replace(c, delay=k * c.delay) for c in families[0] for k in (0.5, 0.15)])
    starts = [fit.with_channel(j, model.simulated.channels[0])]
    for family in families:
        heirs = (fit.with_channel(j, stable(c, problem)) for c in family)
        starts.append(min(heirs, key=lambda f: f.cost))
    return min((refine(start, [j], steps=12) for start in starts), key=lambda trial: trial.cost)


def _heirs(old: Channel, order: int, zeros: int, problem: Problem) -> Iterator[Channel]:
    """Channels of another shape that respond much as ``old`` does."""
    poles, extra = sorted(old.poles, key=abs), order - old.order
    if extra <= 0:
        for kept in (poles[:order], poles[-order:]):
            kept = list(np.roots(np.poly(kept).real))  # a pair may have been split
            lost = old.lag - Channel(tuple(kept)).lag
            yield from (Channel(tuple(kept), zeros, old.delay + shift) for shift in (0, lost))
        return
    # A pole far slower than the test acts as an integrator, and sets no time scale.
    seen = Channel(tuple(p for p in old.poles if abs(p) * problem.duration > 0.3))
    scale = max(seen.lag, old.delay, problem.dt)
    for tau in (scale / 20, scale / 5, scale / 2, 4 * scale):
        added = (*poles, *[-extra / tau] * extra)
        yield from (Channel(added, zeros, old.delay - shift) for shift in (0, tau))
