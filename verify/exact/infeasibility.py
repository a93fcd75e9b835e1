"""Exact proofs that no controller of a family meets the claims.

A proof names an obstacle and a plant. The checker finds the obstacle again in exact arithmetic.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb

import numpy as np
from flint import fmpq, fmpq_poly

from lmisyn.verify.documents.design import Infeasibility
from lmisyn.verify.documents.design_problem import Blocks, Requirement, indices, integrated_by
from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.documents.parts import Family

from .closed_loop import ClosedLoop
from .matrix import Exact, Reading, rational, read_number, span
from .regions import mapped, roots_inside

MAX_KRYLOV_STATES = 60
_MAX_SIGNALS = 120
_MAX_KRYLOV_BITS = 12_000  # states times the binary range of the entries


@dataclass(frozen=True)
class Stabilisation:
    """A plant, a family of controllers, and the regions in which the poles must lie."""

    plant: Blocks
    dt: float | None
    family: Family
    regions: list[Requirement]
    exact: bool  # whether exact arithmetic would answer the question that was meant
    read: Reading = Exact

    def blocks(self, *names: str) -> list[Exact]:
        return [self.read(self.plant[name]) for name in names]

    def level(self, region: Requirement) -> fmpq:
        return read_number(self.read, region.level or 0.0)

    @property
    def integrated(self) -> list[int]:
        return list(integrated_by(self.family, len(self.plant["C2"])))

    @property
    def is_descriptor(self) -> bool:
        return not np.array_equal(self.plant["E"], np.eye(len(self.plant["E"])))


def holds(problem: Stabilisation, proof: Infeasibility) -> bool:
    return problem.exact and OBSTACLES[proof.type][0](problem, proof)


def _fixed_mode(problem: Stabilisation, proof: Infeasibility) -> bool:
    modes = fixed_modes(problem, proof)
    return modes is not None and any(
        roots_inside(modes, r.kind, problem.level(r)) is False for r in problem.regions
    )


def fixed_modes(problem: Stabilisation, proof: Infeasibility) -> fmpq_poly | None:
    """The polynomial of the modes of ``proof.states`` that u cannot reach, or y cannot see."""
    G = problem.plant
    E, A, B = (
        (G["E"], G["A"], G["B2"])
        if proof.type == "unreachable"
        else (G["E"].T, G["A"].T, G["C2"].T)
    )
    states = list(indices(proof.states, "states", len(A)))
    driven = any(np.delete(M[states], states, axis=1).any() for M in (E, A))
    E, A, B = E[states][:, states], A[states][:, states], B[states]
    B = B[:, B.any(axis=0)]
    if driven or not states or not is_affordable(A, E, B):
        return None
    Es, As, Bs = map(problem.read, (E, A, B))
    if not problem.is_descriptor:
        return unreachable_part(As, Bs).flint.charpoly()
    for shift in range(len(states) + 1):  # a regular pencil is singular at no more points
        if (As - Es * shift).rank() == len(states):
            inverse = (As - Es * shift).inverse()
            As, Bs = inverse @ Es, inverse @ Bs
            if B.size and len(states) ** 2 * As.bits() > MAX_KRYLOV_STATES * _MAX_KRYLOV_BITS:
                return None
            reciprocals = unreachable_part(As, Bs).flint.charpoly()
            return fmpq_poly(reciprocals.coeffs()[::-1])(fmpq_poly([-shift, 1]))
    return None


def is_affordable(*matrices: Matrix) -> bool:
    """Whether powers of the first matrix, applied to the others, stay short enough."""
    size, longest = len(matrices[0]), max(max(M.shape) for M in matrices)
    bits = longest * max(map(span, matrices))
    return size <= MAX_KRYLOV_STATES and longest <= _MAX_SIGNALS and bits <= _MAX_KRYLOV_BITS


def unreachable_part(A: Exact, B: Exact) -> Exact:
    """The action of A on what is orthogonal to B, AB, A²B..."""
    reached = newest = B
    rank = reached.rank()
    while rank < A.shape[0]:
        newest = A @ newest
        reached, before = Exact.block([[reached, newest]]), rank
        if (rank := reached.rank()) == before:
            T, V = reached.T.split()
            free = np.flatnonzero(~T.to_float().any(axis=1))  # where V holds an identity
            return (A.T @ V)[free, :]
    return Exact.zeros(0, 0)


def _stuck_integrator(problem: Stabilisation, _: Infeasibility) -> bool:
    """Dependent rows of [A B2; C2 D22], or of [A − E, B2; C2 D22] when sampled, fix a pole."""
    G, rows = problem.plant, problem.integrated
    if len(rows) > G["B2"].shape[1]:
        return True
    if not rows or not is_affordable(*(G[name] for name in ("A", "E", "B2", "C2", "D22"))):
        return False
    E, A, B, C, D = problem.blocks("E", "A", "B2", "C2", "D22")
    pencil = Exact.block([[A - E * (problem.dt is not None), B], [C[rows, :], D[rows, :]]])
    return pencil.rank() < pencil.shape[0]


def _fixed_impulse(problem: Stabilisation, _: Infeasibility) -> bool:
    """Without an ideal derivative the loop keeps E, so u must reach its impulses and y see them."""
    if not problem.is_descriptor or _may_differentiate(problem):
        return False
    E, A, B, C = problem.blocks("E", "A", "B2", "C2")
    sides = ((E, A, B), (E.T, A.T, C.T))
    return any(Exact.block([[E, A @ E.split()[1], B]]).rank() < E.shape[0] for E, A, B in sides)


def _may_differentiate(problem: Stabilisation) -> bool:
    return problem.family.type in ("pd", "pid") and problem.dt is None


def _fixed_coefficient(problem: Stabilisation, _: Infeasibility) -> bool:
    """A coefficient of the characteristic polynomial is out of range, and no gain changes it."""
    G, kind = problem.plant, problem.family.type
    if (
        kind not in ("static", "pi")
        or problem.is_descriptor
        or not is_affordable(G["A"], G["B2"], G["C2"], G["D22"])
    ):
        return False
    A, B, C, D = problem.blocks("A", "B2", "C2", "D22")
    if rows := problem.integrated:  # PI is a static gain on y and its integrals
        step, eye = read_number(problem.read, problem.dt or 1.0), Exact.eye(len(rows))
        A = Exact.block([[A, None], [C[rows, :] * step, eye * (problem.dt is not None)]])
        B = Exact.block([[B], [D[rows, :] * step]])
        C = Exact.block([[C, None], [None, eye]])
    for region in problem.regions:
        if region.kind == "damping":
            continue
        moved = mapped(ClosedLoop(A, B, C, C @ B, None), region.kind, problem.level(region))
        for k, value in _unmoved_coefficients(moved.A, B, C):
            if value <= 0 if moved.dt is None else abs(value) >= comb(moved.states, k):
                return True
    return False


def _unmoved_coefficients(A: Exact, B: Exact, C: Exact) -> list[tuple[int, fmpq]]:
    """(k, coefficient of sⁿ⁻ᵏ) for those that det(sI − A − BKC) has for every K.

    With one input or one output the polynomial is det(sI − A) − trace(K C adj(sI − A) B).
    Otherwise only the coefficients before the first that this term changes are certain.
    """
    coefficients = A.flint.charpoly().coeffs()[::-1]
    unmoved, adjugate = [], B
    for k, value in enumerate(coefficients[1:], start=1):
        if (C @ adjugate).is_zero():
            unmoved.append((k, value))
        elif min(B.rank(), C.rank()) > 1:
            break
        adjugate = A @ adjugate + B * rational(value)
    return unmoved


OBSTACLES: dict[str, tuple[Callable[[Stabilisation, Infeasibility], bool], str]] = {
    "unreachable": (_fixed_mode, "u cannot reach a mode outside the required region"),
    "unseen": (_fixed_mode, "y cannot see a mode outside the required region"),
    "integrator": (_stuck_integrator, "an integrator's pole cannot be moved"),
    "impulse": (_fixed_impulse, "an impulsive mode cannot be removed"),
    "coefficient": (
        _fixed_coefficient,
        "no gain mends a coefficient of the characteristic polynomial",
    ),
}
