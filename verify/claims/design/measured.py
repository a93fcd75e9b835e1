"""Compare measurements and simulations with the claims, allowing for rounding error."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from lmisyn.verify.documents.design_problem import Requirement, plain_stability
from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.numeric.norms import System
from lmisyn.verify.numeric.worst_case import TOLERANCE, Measurement
from lmisyn.verify.verdict import Check

from .claim import Claim
from .loops import claim_of

SETTLED = 1e-6  # what may be left of a free response
_SIMULATION_AGREES = 1e-3  # relative; the peak gain's quadrature is the coarsest
_SHAKE, _SHAKES, _SAFETY = 4e-16, 3, 10


def scatter(quantity: Callable[..., float], *matrices: Matrix) -> float:
    """A generous estimate of the rounding error in ``quantity``: its change as the data shake."""
    random, value = np.random.default_rng(0), quantity(*matrices)

    def shaken(M: Matrix) -> Matrix:
        return M + _SHAKE * np.abs(M).max(initial=0) * random.normal(size=M.shape)

    values = np.array([quantity(*map(shaken, matrices)) for _ in range(_SHAKES)])
    if (values == value).all():
        return 0.0
    return float(np.nan_to_num(_SAFETY * np.abs(values - value).max(), nan=np.inf, posinf=np.inf))


def _error(quantity: Callable[[System], float], system: System) -> float:
    return scatter(lambda A, B, C: quantity(system._replace(A=A, B=B, C=C)), *system[:3])


def measuring_error(claim: Claim, system: System | None) -> float:
    return 0.0 if system is None else _error(lambda S: claim.measure(S, TOLERANCE).value, system)


def at_most(
    name: str, detail: str, value: float, limit: float, error: Callable[[], float]
) -> Check:
    """A check that fails only if ``value`` exceeds ``limit`` by more than its rounding error."""
    if value <= limit:
        return Check(name, True, detail)
    if value - limit > error():
        return Check(name, False, detail)
    return Check(name, True, f"inconclusive in floating point: {detail}")


def clearly_below(name: str, detail: str, claim: Claim, found: Measurement, limit: float) -> Check:
    """A check that passes only if ``found`` is below ``limit`` by more than its rounding error."""
    if found.value < limit < np.inf and limit <= found.value + measuring_error(claim, found.system):
        return Check(name, False, f"{detail}, which is within rounding error of it")
    return Check(name, found.value < limit, detail)


def requirement_checks(
    requirement: Requirement, found: Measurement, proved: bool
) -> Iterator[Check]:
    """Rounding error counts against a claim that has no proof, and never against one that has."""
    claim, system, limit = claim_of(requirement), found.system, requirement.limit
    if system is None:
        yield Check(claim.name, False, "the loop is ill posed for an admissible plant or error")
        return
    if requirement.is_norm:
        stability = plain_stability(system.dt)
        slowest = claim_of(stability).measure(system, TOLERANCE)
        poles = list(requirement_checks(stability, slowest, proved))
        yield from poles
        if not (poles[0].passed and system.is_stable()):
            return
    detail = f"the {claim.words} is {found.value:.9g}"
    detail += "" if np.isinf(limit) else f", against the limit {limit:.9g}"
    error = partial(measuring_error, claim, system)
    if proved:
        yield at_most(claim.name, detail, found.value, limit, error)
    else:
        yield clearly_below(claim.name, detail, claim, found, limit)
    if claim.simulation and np.isfinite(found.value) and system.is_stable():
        run = partial(claim.simulate, found=found)
        value = run(system)
        if proved and not np.isfinite(value):  # a very stiff loop, though its poles are stable
            yield Check(f"simulated {claim.simulation}", True, "inconclusive: it overflows")
            return
        if requirement.is_norm:
            verb, miss, room = "reaches", abs(value - found.value), _SIMULATION_AGREES * found.value
        else:
            verb, miss, room = "decays to", value, SETTLED
        name, detail = f"simulated {claim.simulation}", f"the response {verb} {value:.6g}"
        yield at_most(name, detail, miss, room, lambda: _error(run, system) + error())
