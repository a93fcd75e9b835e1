"""From a log to one row of the transfer matrix for each output."""

from dataclasses import dataclass, replace

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.models.log import Log
from lmisyn.problems.models.transfer import Element

from .excitation import first_move, is_step_test, is_still, require_excitation
from .integral import integral_method
from .problem import TINY, Fit, Problem, Record
from .refinement import Linearised, refine
from .structure import DRIFTS, first_order, search, with_shape, without_idle_inputs

MAX_DRIFT = DRIFTS[-1]

# The search works on records of at most this many samples; the last fit on four times as many.
_SAMPLES = 4000
_FINER = 4
_GOOD_FIT = 0.1  # the share of an output's variance that is left
_LIVELY = 0.25  # of an input's largest variance in any piece
# Limits on a delay, as shares of the test and of the time after a lone step.
_LONGEST_DELAY, _LONGEST_GIVEN, _AFTER_STEP = 0.6, 0.9, 0.95
_COLDER = 0.8  # what a start from zero must leave, of what the logged start leaves
_GLANCE = 500  # samples that are enough to see how a test began


@dataclass(frozen=True)
class Settings:
    """What the user has fixed. ``None`` leaves the choice to the data."""

    method: str = "refined"
    order: int | None = None
    zeros: int | None = None
    delays: tuple[float, float] | None = None
    drift: int | None = None
    at_rest: bool | None = None


@dataclass(frozen=True)
class Row:
    """The model of one output, and what else moved that output during the test.

    ``errors`` has a row for each input: the standard errors of the gain and of the delay.
    """

    elements: list[Element]
    at_rest: bool
    rest_assumed: bool
    drift: int
    skip: float
    delays: tuple[float, float]
    errors: Matrix
    is_step: bool
    delay_roots: list[Matrix] | None = None


@dataclass(frozen=True)
class Estimate:
    """The rows, and the stretches of the log, averaged if long, on which they were chosen."""

    rows: list[Row]
    excerpts: list[Log]
    starts_cold: bool


def estimate(log: Log, settings: Settings, budget: Budget) -> Estimate:
    """Identify every output of ``log``. Raises ``InputError`` if the inputs cannot tell."""
    require_excitation(log)
    outputs = range(len(log.outputs))
    cold = not log.before_known and settings.at_rest is not False and _starts_cold(log, settings)
    log = replace(log, before=0 * log.before) if cold else log
    block = -(-len(log) // _SAMPLES)
    while True:  # the block shrinks every time
        pieces = _pieces(log, block * _SAMPLES)
        excerpts = [piece.averaged(block) for piece in _liveliest(pieces)]
        fits = [first_order(_problem(excerpts, i, settings, len(pieces))) for i in outputs]
        needed = _block_needed(fits, log.dt) if block > 1 else 1
        if 2 * needed > block:
            break
        block = needed
    finer = [piece.averaged(-(-block // _FINER)) for piece in pieces]
    rows = [
        _row(fit, _records(finer, i), settings, budget.share(1 / (len(fits) - i)))
        for i, fit in enumerate(fits)
    ]
    return Estimate(rows, excerpts, cold)


def _starts_cold(log: Log, settings: Settings) -> bool:
    """Whether the inputs seem to have been zero before the first row, rather than as in it."""
    # Small moves about a high level are a test at an operating point.
    if not log.before.any() or np.any(2 * np.ptp(log.u, axis=0) < np.abs(log.before)):
        return False
    warm = log.averaged(-(-len(log) // _GLANCE))
    cold, at_rest = replace(warm, before=0 * log.before), replace(settings, at_rest=True, drift=0)

    def unexplained(start: Log) -> float:
        costs = [
            first_order(_problem([start], i, at_rest, 1)).cost for i in range(len(log.outputs))
        ]
        return float(np.mean(costs / (len(start) * start.y.var(axis=0) + TINY**2)))

    return (share := unexplained(cold)) < _GOOD_FIT and share < _COLDER * unexplained(warm)


def _pieces(log: Log, rows: int) -> list[Log]:
    """Stretches of equal length that cover the log, one starting shortly before the first move."""
    if len(log) <= rows:
        return [log]
    anchor = (first_move((log.u - log.before).T) - rows // 5) % rows
    starts = np.clip(np.arange(anchor - rows, len(log), rows), 0, len(log) - rows)
    return [log.part(int(start), rows) for start in np.unique(starts)]


def _liveliest(pieces: list[Log]) -> list[Log]:
    """A few pieces, among which every input moves well."""
    activity = np.array([piece.u.var(axis=0) for piece in pieces])
    activity /= activity.max(axis=0) + TINY**2
    chosen = {int(np.argmax(activity.sum(axis=1)))}
    for column in activity.T:
        if column[list(chosen)].max() < _LIVELY:
            chosen.add(int(np.argmax(column)))
    return [pieces[k] for k in sorted(chosen)]


def _block_needed(fits: list[Fit], dt: float) -> int:
    """How many rows to average: few for a fast lag, but enough to span the slowest response."""
    channels = [c for fit in fits for c in without_idle_inputs(fit).channels if c.poles]
    sample = fits[0].problem.dt
    fastest = min((c.lag for c in channels), default=0)
    if fastest < sample / 2:  # nothing was resolved, so look closer
        return int(max(sample / 8 / dt, 1))
    slowest = max(c.lag + c.delay for c in channels)
    return int(max(fastest / 8 / dt, 20 * slowest / _SAMPLES / dt, 1))


def _records(logs: list[Log], i: int) -> tuple[Record, ...]:
    return tuple(
        Record(np.ascontiguousarray((log.u - log.before).T), log.y[:, i] - log.y[0, i], log.dt)
        for log in logs
    )


def _problem(excerpts: list[Log], i: int, settings: Settings, pieces: int) -> Problem:
    """The problem with as much background as the test can tell from the responses."""
    records = _records(excerpts, i)
    u, y = records[0].u, records[0].y
    lone_step = is_step_test(u) and is_still(y, first_move(u))
    at_rest = pieces == 1 and (lone_step if settings.at_rest is None else settings.at_rest)
    drift = settings.drift if settings.drift is not None else 0 if lone_step else 1
    duration = len(y) * records[0].dt
    # A step does not repeat, so its response may come at any time before the end.
    after_step = _AFTER_STEP * (duration - first_move(u) * records[0].dt) if lone_step else 0
    low, high = settings.delays or (0.0, max(_LONGEST_DELAY * duration, after_step))
    delays = min(low, _LONGEST_GIVEN * duration), min(high, _LONGEST_GIVEN * duration)
    return Problem(records, delays, at_rest, drift)


def _row(fit: Fit, whole: tuple[Record, ...], settings: Settings, budget: Budget) -> Row:
    undecided = settings.at_rest is None and len(whole) == 1
    assumed = undecided and fit.problem.at_rest
    drifts = () if assumed or settings.drift is not None else DRIFTS
    fit = search(fit, drifts, undecided and not assumed, budget)
    problem = final = replace(fit.problem, records=whole)
    orders = [channel.order for channel in fit.channels]
    if settings.order and settings.order < (max if settings.method == "refined" else sum)(orders):
        # Too simple a model would pass part of the response off as drift or initial state.
        final = Fit(problem, fit.channels).without_background().problem
        fit = fit.without_background()
    if settings.method == "refined" and (settings.order or settings.zeros is not None):
        fit = with_shape(fit, settings.order, settings.zeros)
    fit = refine(Fit(final, fit.channels), steps=max(4, 30 // len(whole)))
    errors, is_step = (
        Linearised(fit).standard_errors(),
        is_step_test(np.hstack([r.u for r in whole])),
    )
    background = problem.at_rest, assumed, problem.drift, problem.skip
    row = Row(fit.elements, *background, problem.delays, errors, is_step)
    if settings.method == "refined" or not any(channel.poles for channel in fit.channels):
        return row
    return _by_integral_method(row, fit, settings)


def _by_integral_method(row: Row, fit: Fit, settings: Settings) -> Row:
    """The regression's own estimate, with ranges and missing orders taken from ``fit``.

    Its errors are those of ``fit``, widened by its distance from ``fit``.
    """
    active = [j for j, channel in enumerate(fit.channels) if channel.poles]
    channels = [fit.channels[j] for j in active]
    order = settings.order or max(sum(c.order for c in channels), (settings.zeros or 0) + 1)
    zeros = [max(order - c.order + c.zeros, 0) if len(active) > 1 else c.zeros for c in channels]
    zeros = [min(m if settings.zeros is None else settings.zeros, order - 1) for m in zeros]
    records = tuple(replace(record, u=record.u[active]) for record in fit.problem.records[:16])
    delays = np.array([c.delay for c in channels])
    guesses = [delays, delays + [c.lag / 4 for c in channels], delays / 2]
    problem = replace(fit.problem, records=records)
    model = integral_method(problem, order, zeros, guesses, fit.timescale)
    elements, roots = list(row.elements), [np.empty(0)] * len(row.elements)
    for k, j in enumerate(active):
        elements[j], roots[j] = model.channels[k].element(model.numerators[k]), model.roots[k]
    ours, theirs = (np.array([[g.num[-1], g.delay] for g in x]) for x in (elements, row.elements))
    errors = np.hypot(row.errors, ours - theirs)
    return replace(row, elements=elements, errors=errors, delay_roots=roots)
