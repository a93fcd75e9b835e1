"""Reasons to distrust an identified model, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from lmisyn.iterative.fitting import Row, Settings
from lmisyn.problems.io.logs.names import is_set_point
from lmisyn.problems.models.log import Log
from lmisyn.verify.claims.identification import Comparison

_UNCERTAIN = 0.2  # a gain's relative standard error
# The length of the test, in time constants, for a response that runs away and for one that is slow.
_RUNAWAY, _UNSETTLED = 0.02, 3
_FEW_LAGS = 6  # in a test this short, a drift can stand in for a response
_UNRESOLVED = 2  # time constants in one sample

# The gravest first, since the result's first line shows that one.
_SENTENCES = {
    "runaway": "The response {path} shows no sign of settling. The plant may be unstable, which "
    "this model cannot describe; do not tune on it.",
    "inadequate": "The model explains too little of {output!r}. An input may be missing from the "
    "log, a disturbance may have struck, or the plant may be nonlinear or unstable.",
    "undetermined": "The test does not determine the gain {path}; do not tune on it. Move that "
    "input further, and hold it until the output settles.",
    "closed": "The path {path} starts at a set point, so it includes the present controller; do "
    "not tune on it. Log the controller's output, and name that with --inputs.",
    "unstable": "The element {path} is unstable.",
    "integrates": "The response {path} integrates, or the test ended before it began to settle.",
    "uncertain": "The gain {path} is uncertain; make that input's moves larger or longer.",
    "trend": "The gain {path} rests on a drift that this test can hardly tell from the response. "
    "Start from a steady state, and step back and forth.",
    "slow": "The response {path} settles more slowly than the test lasts; check its gain.",
    "edge given": "The delay {path} is at the edge of the range given.",
    "edge": "The delay {path} is at the edge of the range searched; widen that with --delay.",
    "fast": "The response {path} is faster than the sampling, so its lag is not resolved.",
    "zero": "No response {path} stands out from the noise, so that element is zero.",
}


def doubts(
    log: Log, rows: Sequence[Row], comparisons: Sequence[Comparison], asked: Settings
) -> list[str]:
    """The warnings about every output's model, the gravest first."""
    found = [
        (kind, name, output)
        for output, row, comparison in zip(log.outputs, rows, comparisons, strict=True)
        for kind, name in _of_row(log, row, comparison, asked)
    ]
    return [
        _SENTENCES[kind].format(path=f"from {name!r} to {output!r}", output=output)
        for kind, name, output in sorted(found, key=lambda doubt: list(_SENTENCES).index(doubt[0]))
    ]


def _of_row(log: Log, row: Row, match: Comparison, asked: Settings) -> Iterator[tuple[str, str]]:
    """Each kind of doubt, with the input that it concerns."""
    if not match.adequate:
        yield "inadequate", ""
    for j, (name, g) in enumerate(zip(log.inputs, row.elements, strict=True)):
        if g.is_zero:
            yield "zero", name
            continue
        if is_set_point(name):
            yield "closed", name
        rates, duration = -g.poles.real, len(log) * log.dt
        lags, drifts = np.abs(g.poles).min() * duration, row.drift and asked.drift is None
        faults = {
            "runaway": any(0 < rate * duration < _RUNAWAY for rate in rates),
            "undetermined": j in match.undetermined,
            "integrates": not g.den[-1],
            "unstable": rates.min() < 0,
            "uncertain": row.errors[j, 0] > _UNCERTAIN * abs(g.dc_gain),
            "trend": drifts and (row.is_step or lags < _FEW_LAGS),
            "slow": lags < _UNSETTLED,
            "fast": rates.min() * log.dt > _UNRESOLVED,
        }
        if any(faults.values()):
            yield next(kind for kind, holds in faults.items() if holds), name
        if g.delay and np.ptp(row.delays) and np.isclose(row.delays, g.delay, atol=0).any():
            yield "edge given" if asked.delays else "edge", name
