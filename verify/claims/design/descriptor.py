"""Check a descriptor loop by its generalised Schur form, without the reduction that proofs use."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from lmisyn.verify.documents.design_problem import Requirement, plain_stability
from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.closed_loop import Implicit
from lmisyn.verify.numeric.norms import System
from lmisyn.verify.numeric.rounded import equilibrated
from lmisyn.verify.numeric.simulate import free_response
from lmisyn.verify.verdict import Check

from .loops import DesignLoops, claim_of
from .measured import SETTLED, at_most, scatter


def descriptor_checks(design: DesignLoops, requirement: Requirement) -> Iterator[Check]:
    """For a plant with an E, the poles again, from the loop as it was before its reduction."""
    region = plain_stability(design.problem.dt) if requirement.is_norm else requirement
    closings = design.closings(requirement)
    for plant, (closed, loop) in zip(design.problem.vertices, closings, strict=True):
        if loop.states and not np.array_equal(plant["E"], np.eye(len(plant["E"]))):
            yield from schur_checks(closed, loop.states, region)


def _finite_part(E: Matrix, A: Matrix, order: int, dt: float | None) -> System | None:
    """The motion of E x' = A x among its consistent states, given how many modes are finite.

    With the finite eigenvalues ordered first, those states are spanned by the first ``order``
    Schur vectors. None if the form cannot be computed.
    """

    def finite(alpha: Matrix, beta: Matrix) -> Matrix:
        return np.argsort(np.argsort(np.arctan2(np.abs(alpha), np.abs(beta)))) < order

    try:
        S, T = scipy.linalg.ordqz(A, E, sort=finite)[:2]
        motion = np.linalg.solve(T[:order, :order], S[:order, :order])
    except (np.linalg.LinAlgError, ValueError):
        return None
    none = np.zeros((order, 0))
    return System.of(motion, none, none.T, 0, dt) if np.isfinite(motion).all() else None


def schur_checks(closed: Implicit, order: int, region: Requirement) -> Iterator[Check]:
    """That the finite eigenvalues lie in ``region``, and that consistent initial states decay."""
    E, A = closed.E.to_float(), closed.loop.A.to_float()
    rows, columns = equilibrated(
        np.abs(E) / (np.abs(E).max() or 1) + np.abs(A) / (np.abs(A).max() or 1)
    )[1:]
    E, A = rows * E * columns, rows * A * columns

    def poles(E: Matrix, A: Matrix) -> float:
        system = _finite_part(E, A, order, closed.loop.dt)
        return np.inf if system is None else claim_of(region).measure(system, 0).value

    def remainder(E: Matrix, A: Matrix) -> float:
        system = _finite_part(E, A, order, closed.loop.dt)
        return np.inf if system is None else free_response(system)

    def error() -> float:
        return np.inf if value == np.inf else scatter(poles, E, A)

    value, left = poles(E, A), remainder(E, A)
    detail = f"{order} finite eigenvalues; the {claim_of(region).words} is {value:.9g}"
    yield at_most("generalised Schur form", detail, value, region.limit, error)
    if value < region.limit:
        detail = f"the response decays to {left:.6g}"
        yield at_most(
            "simulated consistent states", detail, left, SETTLED, lambda: scatter(remainder, E, A)
        )
