"""Compare measurements and simulations with the claims, allowing for rounding error."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from lmisyn.verify.documents.design_problem import NORMS, Requirement, plain_stability
from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.numeric.norms import System
from lmisyn.verify.verdict import Check

from . import simulate
from .measure import Measurement, evaluate

QUANTITIES = {
    "decay": "the largest real part of a pole",
    "damping": "minus the least damping",
    "radius": "the largest modulus of a pole",
    "hinf": "the H∞ norm",
    "h2": "the H2 norm",
    "peak": "the peak gain",
}
SETTLED = 1e-6


def scatter(quantity: Callable[..., float], *matrices: Matrix) -> float:
    """A generous estimate of the rounding error in ``quantity``: its change as the data shake."""
    random, value = np.random.default_rng(0), quantity(*matrices)

    def shaken(M: Matrix) -> Matrix:
        return M + 4e-16 * np.abs(M).max(initial=0) * random.normal(size=M.shape)

    values = np.array([quantity(*map(shaken, matrices)) for _ in range(3)])
    if (values == value).all():
        return 0.0
    return float(np.nan_to_num(10 * np.abs(values - value).max(), nan=np.inf, posinf=np.inf))


def _error(quantity: Callable[[System], float], system: System) -> float:
    return scatter(lambda A, B, C: quantity(system._replace(A=A, B=B, C=C)), *system[:3])


def measuring_error(kind: str, system: System | None) -> float:
    return 0.0 if system is None else _error(lambda other: evaluate(kind, other).value, system)


def at_most(
    name: str, detail: str, value: float, limit: float, error: Callable[[], float]
) -> Check:
    """A check that fails only if ``value`` exceeds ``limit`` by more than its rounding error."""
    if value <= limit:
        return Check(name, True, detail)
    if value - limit > error():
        return Check(name, False, detail)
    return Check(name, True, f"inconclusive in floating point: {detail}")


def clearly_below(name: str, detail: str, kind: str, found: Measurement, limit: float) -> Check:
    """A check that passes only if ``found`` is below ``limit`` by more than its rounding error."""
    if found.value < limit < np.inf and limit <= found.value + measuring_error(kind, found.system):
        return Check(name, False, f"{detail}, which is within rounding error of it")
    return Check(name, found.value < limit, detail)


def requirement_checks(
    requirement: Requirement, found: Measurement, proved: bool
) -> Iterator[Check]:
    """Rounding error counts against a claim that has no proof, and never against one that has."""
    kind, system, limit = requirement.kind, found.system, requirement.limit
    if system is None:
        yield Check(kind, False, "the loop is ill posed for an admissible plant or error")
        return
    if kind in NORMS:
        stability = plain_stability(system.dt)
        poles = list(requirement_checks(stability, evaluate(stability.kind, system), proved))
        yield from poles
        if not (poles[0].passed and system.is_stable()):
            return
    detail = f"{QUANTITIES[kind]} is {found.value:.9g}"
    detail += "" if np.isinf(limit) else f", against the limit {limit:.9g}"
    if proved:
        yield at_most(kind, detail, found.value, limit, partial(measuring_error, kind, system))
    else:
        yield clearly_below(kind, detail, kind, found, limit)
    if kind != "damping" and np.isfinite(found.value) and system.is_stable():
        yield _simulation(kind, found, system)


def _simulation(kind: str, found: Measurement, system: System) -> Check:
    simulations: dict[str, tuple[str, Callable[[System], float]]] = {
        "hinf": ("sinusoid", partial(simulate.sinusoid_gain, frequency=found.frequency or 0.0)),
        "h2": ("output energy", simulate.impulse_energy),
        "peak": ("worst input", simulate.worst_input_peak),
    }
    name, run = simulations.get(kind, ("decay", simulate.free_response))
    value = run(system)
    verb, limit = ("reaches", found.value * 1.001) if kind in NORMS else ("decays to", SETTLED)

    def error() -> float:
        return _error(run, system) + measuring_error(kind, system)

    return at_most(f"simulated {name}", f"the response {verb} {value:.6g}", value, limit, error)
