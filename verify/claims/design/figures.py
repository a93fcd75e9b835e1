"""Check the figures that a file says were measured."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from lmisyn.verify.documents.design import DesignDocument, Measured, Statistics
from lmisyn.verify.documents.design_problem import Requirement
from lmisyn.verify.numeric.norms import System
from lmisyn.verify.numeric.norms.system import largest_singular_value
from lmisyn.verify.numeric.worst_case import Measurement
from lmisyn.verify.verdict import Check

from .loops import DesignLoops, claim_of
from .measured import at_most, measuring_error

# How far a stored value may be from its remeasurement; a search repeats less closely.
_REPEATS, _SEARCH_REPEATS = 1e-4, 1e-2


def figure_checks(
    document: DesignDocument, design: DesignLoops, objective: Requirement, found: Measurement
) -> Iterator[Check]:
    """Whether ``achieved``, the peak's frequency and the sample statistics fit ``found``."""
    error = partial(measuring_error, claim_of(objective), found.system)
    repeats = _SEARCH_REPEATS if found.samples else _REPEATS
    slack = repeats * abs(found.value) if np.isfinite(found.value) else 0.0
    if (stored := document.achieved) is not None:
        if objective.is_norm and not 0 <= stored <= objective.limit:
            yield Check("achieved", False, f"{stored:.9g} is negative or above the bound")
        else:
            detail = f"the file says {stored:.9g}; measured {found.value:.9g}"
            yield at_most("achieved", detail, abs(stored - found.value), slack, error)
    measured = document.measured or Measured()
    frequency = measured.peak_frequency
    if frequency is not None and found.frequency is not None and not found.samples:
        gain = max(_gain(System.rounding(loop), frequency) for loop in design.loops(objective))
        detail = f"the gain at {frequency:.6g} is {gain:.9g}"
        yield at_most("peak frequency", detail, found.value - gain, slack, error)
    if measured.samples is not None:
        yield _statistics_check(measured.samples, found, slack + error())


def _gain(system: System, frequency: float) -> float:
    try:
        return float(largest_singular_value(system.balanced().response(frequency)))
    except np.linalg.LinAlgError:
        return np.inf


def _statistics_check(stored: Statistics, found: Measurement, slack: float) -> Check:
    """Random samples need not repeat on another machine, but must fit the worst case."""
    values = [v for v in (stored.best, stored.mean, stored.worst, found.value) if v is not None]
    ordered = all(a <= b + slack for a, b in zip(values, values[1:], strict=False))
    stable = found.value < np.inf and found.system is not None and found.system.is_stable()
    counted = stored.percent_stable == 100 or not stable
    detail = "best, mean, worst and the share that is stable, against the worst case"
    return Check("sample statistics", bool(found.samples) and ordered and counted, detail)
