"""Recheck an identified model: simulate it on the stored test and measure the fit again."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm, matrix_balance

from lmisyn.verify.documents.fields import FormatError, Matrix, matrix
from lmisyn.verify.documents.identification import Conditions, IdentificationDocument, Record
from lmisyn.verify.documents.schema import FigureRows
from lmisyn.verify.numeric.process.systems import Transfer
from lmisyn.verify.verdict import Check, Status, Verdict

MAX_ORDER = 10
MAX_DRIFT = 40
MAX_SAMPLES = 5000
MAX_WORK = 2000  # elements times records

# The inputs must explain this share of the variation that is not white noise.
_LEAST_EXPLAINED = 0.8
_FIT_TOLERANCE = 0.01  # per cent
_CHANCE = 20  # noise alone lets a model explain this many samples' worth, which must not count
# A gain is undetermined if this many of its standard errors exceed its output's largest response.
_SPREAD = 3

_Row = list[tuple[Matrix, Matrix, float]]  # numerator, denominator and delay, for each input


@dataclass(frozen=True)
class Comparison:
    """One output beside its model. The lists have an entry for each record."""

    times: list[Matrix]
    measured: list[Matrix]
    simulated: list[Matrix]
    fit: float
    explained: float
    undetermined: list[int]  # inputs

    @property
    def adequate(self) -> bool:
        return self.explained >= _LEAST_EXPLAINED


def check(document: IdentificationDocument) -> Verdict:
    """Judge an identification result. All checks are numerical."""
    comparisons = list(compare(document))
    if len(document.fit) != len(comparisons):
        raise FormatError("'fit' must have an entry for each output")
    checks, adequacy = [], []
    for i, (fit, found) in enumerate(zip(document.fit, comparisons, strict=True), start=1):
        agrees = abs(fit - found.fit) <= _FIT_TOLERANCE
        checks.append(Check(f"fit of output {i}", agrees, f"{found.fit:.2f} %"))
        detail = f"the inputs explain {found.explained:.1%} of what is not white noise"
        adequacy.append(Check(f"model of output {i}", found.adequate, detail))
        for j in found.undetermined:
            detail = f"{_SPREAD} of its stated standard errors exceed the largest response"
            adequacy.append(Check(f"gain from input {j + 1} to output {i}", False, detail))
    status = Status.VERIFIED if all(c.passed for c in adequacy) else Status.NOT_FOUND
    return Verdict(Verdict.of(checks, status).status, (*checks, *adequacy))


def compare(document: IdentificationDocument) -> Iterator[Comparison]:
    """Each output's simulation, with the offset, drift and initial state that suit it best."""
    plant = Transfer(document.plant.G)
    outputs, inputs = plant.delays.shape
    records, conditions = document.records, document.conditions
    if not 0 < len(records) * len(plant.elements) <= MAX_WORK or len(conditions) != outputs:
        raise FormatError(
            f"there must be conditions for each output, and from 1 to {MAX_WORK} elements "
            "times records"
        )
    if max(len(den) for _, den, _ in plant.elements) > MAX_ORDER + 1:
        raise FormatError(f"an element's order is above the limit of {MAX_ORDER}")
    errors = document.standard_errors or [None] * outputs
    if len(errors) != outputs or any(row and list(map(len, row)) != [2] * inputs for row in errors):
        raise FormatError("'standard_errors' must have a pair for each element")
    us, ys = zip(*(_signals(record, outputs, inputs) for record in records), strict=True)
    moves = np.max([np.ptp(np.pad(u, ((0, 0), (1, 0))), axis=1) for u in us], axis=0)
    duration = records[0].dt * us[0].shape[1]
    for i, condition in enumerate(conditions):
        row = plant.elements[i * inputs : (i + 1) * inputs]
        with np.errstate(all="ignore"):
            tests = zip(records, us, ys, strict=True)
            parts = [_simulate(row, record, u, y[i], condition) for record, u, y in tests]
            undetermined = _undetermined(row, errors[i] or [], moves, duration)
        times, measured, simulated, signal = (list(side) for side in zip(*parts, strict=True))
        residual = np.concatenate(measured) - np.concatenate(simulated)
        fit, explained = _shares(residual, np.concatenate(signal))
        yield Comparison(times, measured, simulated, fit, explained, undetermined)


def _undetermined(row: _Row, errors: FigureRows, moves: Matrix, duration: float) -> list[int]:
    """The inputs whose gains the file itself admits to be unknown. An integrator's is its slope."""
    gains = np.array([num[-1] / den[np.flatnonzero(den)[-1]] for num, den, _ in row])
    reach = moves * [1 if den[-1] else duration for _, den, _ in row]
    largest = np.abs(gains * reach).max()
    return [
        j
        for j, (error, _) in enumerate(errors)
        if row[j][0].any() and (error is None or _SPREAD * error * reach[j] > largest)
    ]


def _shares(residual: Matrix, signal: Matrix) -> tuple[float, float]:
    """The fit in per cent, and the share explained once white noise is set aside."""
    with np.errstate(all="ignore"):
        error, total = residual @ residual, signal @ signal
        noise = min(np.sum(np.diff(residual) ** 2) / 2, error)
        fit = 100 * (1 - np.sqrt(error / total))
        gained = total - error - _CHANCE * error / len(residual)
        explained = gained / (total - noise) if gained > 0 else 0
    return (float(fit), float(explained)) if fit > 0 else (0.0, 0.0)


def _signals(record: Record, outputs: int, inputs: int) -> tuple[Matrix, Matrix]:
    """The inputs, measured from their earlier levels, and the outputs."""
    u = matrix(record.u, "u", inputs)
    y = matrix(record.y, "y", outputs, u.shape[1])
    if not (10 <= u.shape[1] <= MAX_SAMPLES and 1e-100 < record.dt < 1e100):
        raise FormatError(f"a record needs from 10 to {MAX_SAMPLES} samples and a positive dt")
    return u - matrix([record.before], "before", 1, inputs).T, y


def _simulate(
    row: _Row, record: Record, u: Matrix, y: Matrix, condition: Conditions
) -> tuple[Matrix, ...]:
    """The times that count; the output, its simulation, and what the background leaves of it."""
    dt, samples, drift, skip = record.dt, len(y), condition.drift, condition.skip / record.dt
    if not (0 <= drift <= min(MAX_DRIFT, samples / 4) and 0 <= skip <= samples / 3):
        raise FormatError("the drift or the skipped start is too much for the record")
    first = round(skip)
    forced, free = np.zeros(samples), []
    for (num, den, delay), signal in zip(row, u, strict=True):
        step, modes = _step_response(num, den, delay, dt, samples)
        forced += np.convolve(np.diff(signal, prepend=0), step)[:samples]
        free += [] if condition.at_rest else list(modes[:, first:])
    polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, samples - first), drift)
    background = np.column_stack([polynomials, *free])
    background /= np.abs(background).max(axis=0) + 1e-300
    y, times = y[first:], record.start + dt * np.arange(first, samples)
    targets = np.column_stack([y - forced[first:], y]) - y.mean()
    if not (np.isfinite(background).all() and np.isfinite(targets).all()):
        return times, y, np.full(len(y), np.nan), y
    residual, signal = (targets - background @ np.linalg.lstsq(background, targets, 1e-9)[0]).T
    return times, y, y - residual, signal


def _step_response(
    num: Matrix, den: Matrix, delay: float, dt: float, samples: int
) -> tuple[Matrix, Matrix]:
    """The exact samples of the delayed step response, and the step responses of the states."""
    n = len(den) - 1
    per_sample = dt ** np.arange(n + 1) / den[0]
    a, b = den * per_sample, np.pad(num, (n + 1 - len(num), 0)) * per_sample
    # The companion form, in samples, with the step itself as last state.
    A = np.eye(n + 1, k=1)
    A[n - 1, :n] = -a[:0:-1]
    readout = np.r_[(b - b[0] * a)[:0:-1], b[0]]
    if not np.isfinite(A).all():
        return np.full(samples, np.nan), np.empty((0, samples))
    A, (scale, _) = matrix_balance(A, permute=False, separate=True)
    states, advance = np.eye(n + 1)[:, n:] / scale[n], expm(A)
    while states.shape[1] < samples:
        states, advance = np.hstack([states, advance @ states]), advance @ advance
    lag = min(delay / dt, samples)
    late = int(np.ceil(lag))
    step = readout * scale @ expm(A * (late - lag)) @ states[:, : samples - late]
    return np.pad(step, (late, 0)), states[:n, :samples]
