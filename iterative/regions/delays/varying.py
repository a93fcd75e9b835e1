"""The longest delays that are proved to be free to vary in time."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from lmisyn.iterative.regions.growth import largest
from lmisyn.problems.arrays import Matrix
from lmisyn.verify import FormatError
from lmisyn.verify.documents.margins import MarginWitness
from lmisyn.verify.documents.schema import parse
from lmisyn.verify.exact.delays.functionals import MAX_SIDE, varying_holds
from lmisyn.verify.exact.delays.krasovskii import varying_count
from lmisyn.verify.exact.delays.loop import ExactLoop

from .boxes import shown
from .functionals import Functionals
from .proving import ProofPlan

_SHARE = 0.7  # of the time for proofs
_RETREATS = (0.5, 0.2, 0.05, 1e-2, 1e-3, 1e-5)  # shares of the shortest top
_TOLERANCE = 5e-4  # relative
_MOST_CORNERS = 64


def orders(loop: ExactLoop, is_slow: bool) -> list[int]:
    """The orders whose inequalities are small enough."""
    return [
        order
        for order in (0, 1)
        if loop.states + 2 * (order + 1) * sum(loop.widths) <= MAX_SIDE
        and varying_count(loop.channels, order, is_slow) <= _MOST_CORNERS
    ]


def longest_varying(
    readings: Sequence[ExactLoop],
    shape: Matrix,
    tops: Sequence[float],
    rate: float | None,
    plan: ProofPlan,
) -> tuple[list[float], MarginWitness] | None:
    """The largest multiple of ``shape`` that is proved, from the falling ``tops`` downwards.

    The quick order goes first, so that there is an answer if time runs out in the better one.
    """
    slope = rate if rate is not None and rate < 1 else None  # a higher bound is of next to no use
    budget, lmis = plan.share(_SHARE), Functionals.of(readings[0], plan.solver)

    def attempt(order: int, size: float) -> tuple[list[float], MarginWitness] | None:
        longest = [float(end if size == 1 else shown(size * end)) for end in shape]
        found = lmis.varying(np.array(longest), slope, order, budget)
        with suppress(FormatError):  # another rank as typed
            witness = parse(found, MarginWitness) if found else None
            if witness and all(varying_holds(loop, longest, rate, witness) for loop in readings):
                return longest, witness
        return None

    best, sizes = None, [*tops, *(tops[-1] * share for share in _RETREATS)]
    for order in orders(readings[0], slope is not None)[: plan.order + 1] if tops[0] else ():
        found = largest(partial(attempt, order), sizes, budget, _TOLERANCE)
        if found and (best is None or found[0] > best[0]):
            best, sizes = found, [*(size for size in sizes if size > found[0]), found[0]]
        if best and best[0] == tops[0]:
            break
    plan.seconds -= budget.elapsed
    return best and best[1]
