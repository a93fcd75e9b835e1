"""From a log to a judged model."""

from collections.abc import Iterator, Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.fitting import MAX_DRIFT, Estimate, Settings, estimate
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError, choice, integer, number
from lmisyn.problems.io.logs import Log, LogLike, load_log
from lmisyn.problems.models.transfer import TransferMatrix
from lmisyn.synthesis.results.output import plain
from lmisyn.synthesis.results.result import checker_limits
from lmisyn.verify.claims.identification import MAX_ORDER, compare
from lmisyn.verify.documents.identification import IdentificationDocument
from lmisyn.verify.documents.schema import parse

from .doubts import doubts
from .result import Identification


def identify(
    log: LogLike,
    *,
    inputs: str | Sequence[str] | None = None,
    outputs: str | Sequence[str] | None = None,
    time: str | None = None,
    dt: float | None = None,
    decimal: str | None = None,
    input_before: float | Sequence[float] | None = None,
    method: str = "refined",
    order: int | None = None,
    zeros: int | None = None,
    delay: tuple[float, float] | None = None,
    drift: int | None = None,
    at_rest: bool | None = None,
    time_limit: float = 120,
) -> Identification:
    """Identify a transfer matrix with delays from a step, pulse, relay or PRBS test.

    Whatever is not given about the model is chosen from the data.

    Args:
        log: A CSV, .xlsx, .mat or .npz file, or a mapping (or data frame) from names to arrays.
        inputs: The input columns. By default those named like ``u``, ``u1``, ``input`` or ``mv``.
        outputs: The output columns. By default those named like ``y``, ``y1``, ``output``, ``pv``.
        time: The time column. By default the one named like ``t``, ``time`` or ``timestamp``.
        dt: The sampling interval, in place of a time column.
        decimal: ``"point"`` or ``"comma"``, where the file's numbers do not show their mark.
        input_before: The inputs' levels before the first row. By default those of the first row,
            or zero if that explains the start far better.
        method: ``"refined"`` gives each element its own poles and minimises the simulation error.
            ``"integral"`` gives the estimate of the integral method with instrumental variables,
            in which the elements of a row share their poles.
        order: The number of poles of each element.
        zeros: The number of zeros of each element.
        delay: The least and the greatest delay to consider.
        drift: The degree of the polynomial in time that disturbs each output; 0 is an offset.
        at_rest: Whether the plant was in a steady state at the first row.
        time_limit: Seconds after which the search for a better structure stops.

    >>> t = np.arange(0, 40, 0.1)
    >>> y = 2 * (1 - np.exp(-np.maximum(t - 8, 0) / 4))
    >>> g = identify({"t": t, "u": t >= 5, "y": y}).plant[0, 0]
    >>> round(g.dc_gain, 3), round(g.den[0], 3), round(g.delay, 3)
    (2.0, 4.0, 3.0)
    """
    budget = Budget(number("time_limit", time_limit, above=0))
    settings = _settings(method, order, zeros, delay, drift, at_rest)
    data = load_log(
        log,
        time=time,
        inputs=inputs,
        outputs=outputs,
        dt=dt,
        decimal=decimal,
        input_before=input_before,
    )
    _require_enough(data, settings)
    with threadpool_limits(1):  # the matrices are too thin to gain from threads
        found = estimate(data, settings, budget)
    if all(g.is_zero for row in found.rows for g in row.elements):
        raise InputError(
            "no output responds to an input by more than its noise and drift. Check the columns; "
            "then make the test's moves larger, or the test longer"
        )
    contents: dict[str, object] = {
        "plant": TransferMatrix([row.elements for row in found.rows]).to_dict(),
        "inputs": data.inputs,
        "outputs": data.outputs,
        "method": method,
        "standard_errors": [row.errors for row in found.rows],
        "delay_roots": [row.delay_roots for row in found.rows] if method == "integral" else None,
        "conditions": [
            {"at_rest": r.at_rest, "drift": r.drift, "skip": r.skip} for r in found.rows
        ],
        "log": {"rows": len(data), "dt": data.dt},
        "records": [_record(excerpt) for excerpt in found.excerpts],
    }
    with checker_limits("the model cannot be checked: "):
        comparisons = list(compare(parse(plain({**contents, "fit": []}), IdentificationDocument)))
    contents["fit"] = [comparison.fit for comparison in comparisons]
    contents["warnings"] = doubts(data, found.rows, comparisons, settings)
    contents["notes"] = [*data.notes, *_remarks(data, found, budget)]
    return Identification._judged(contents)


def _settings(
    method: str,
    order: int | None,
    zeros: int | None,
    delay: tuple[float, float] | None,
    drift: int | None,
    at_rest: bool | None,
) -> Settings:
    choice("method", method, ("refined", "integral"))
    order = None if order is None else integer("order", order, at_least=1, at_most=MAX_ORDER)
    zeros = None if zeros is None else integer("zeros", zeros, at_most=(order or MAX_ORDER) - 1)
    drift = None if drift is None else integer("drift", drift, at_most=MAX_DRIFT)
    if delay is not None:
        if np.shape(delay) != (2,):
            raise InputError("delay is a pair: the least and the greatest delay")
        low = number("the least delay", delay[0], at_least=0)
        delay = low, number("the greatest delay", delay[1], at_least=low)
    if at_rest not in (None, True, False):
        raise InputError(f"at_rest must be True or False, not {at_rest!r:.60}")
    return Settings(method, order, zeros, delay, drift, None if at_rest is None else bool(at_rest))


def _require_enough(log: Log, settings: Settings) -> None:
    unknowns = len(log.inputs) * (2 * (settings.order or 1) + 2) + (settings.drift or 0)
    if len(log) < 4 * unknowns:
        raise InputError(f"{len(log)} rows are too few for this model; it needs {4 * unknowns}")
    if settings.delays and settings.delays[0] > 0.8 * len(log) * log.dt:
        raise InputError(f"the log lasts {len(log) * log.dt:g}, which is too short for that delay")


def _record(log: Log) -> dict[str, object]:
    u = _shortened(np.vstack([log.before, log.u]))
    return {
        "start": log.start,
        "dt": log.dt,
        "before": u[:, 0],
        "u": u[:, 1:],
        "y": _shortened(log.y),
    }


def _shortened(signals: Matrix) -> Matrix:
    """One row for each signal, rounded to a millionth of its range to keep the file small."""
    digits = 6 - np.floor(np.log10(np.ptp(signals, axis=0) + 1e-60)).astype(int)
    return np.array([np.round(x, places) for x, places in zip(signals.T, digits, strict=True)])


def _remarks(log: Log, found: Estimate, budget: Budget) -> Iterator[str]:
    excerpts = found.excerpts
    if found.starts_cold and any(row.at_rest for row in found.rows):
        yield (
            "The inputs are taken to have been zero before the first row, as that explains the "
            "start far better; --input-before sets other levels."
        )
    if any(row.rest_assumed for row in found.rows):
        yield (
            "This is a step test, so the plant is assumed to start at rest, with no drift unless "
            "--drift allows one. A pulse or PRBS test needs no such assumption."
        )
    if len(excerpts[0]) < len(log):
        span = len(excerpts) * len(excerpts[0]) * excerpts[0].dt / (len(log) * log.dt)
        yield (
            f"The model was fitted to all {len(log)} rows. The fit is stated for "
            f"{min(span, 1):.1%} of the test, kept with a sample every {excerpts[0].dt:.6g}."
        )
    if budget.spent:
        yield "The time limit ended the search for a better structure."
