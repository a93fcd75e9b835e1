"""Exact proofs that no controller of a family meets the claims.

A proof names an obstacle and a plant. The checker finds the obstacle again in exact arithmetic.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np
from flint import fmpq_poly

from lmisyn.verify.documents.design_problem import (
    Blocks,
    Requirement,
    indices,
    plain_stability,
    read_family,
    read_integrated,
    read_problem,
    read_requirements,
)
from lmisyn.verify.documents.fields import Document, FormatError, field
from lmisyn.verify.verdict import Check

from .closed_loop import Loop
from .inequalities import posed
from .limits import reason_to_round
from .matrix import Exact, rational, span
from .routh import is_hurwitz

MAX_KRYLOV_STATES = 60
_MAX_SIGNALS = 120
_MAX_KRYLOV_BITS = 12_000  # states times the binary range of the entries
_MAX_ROUTH_WORK = 3e7  # the degree squared, times the bits of a coefficient


@dataclass(frozen=True)
class Question:
    """A plant, a family of controllers, and the regions in which the poles must lie."""

    plant: Blocks
    dt: float | None
    structure: Document
    regions: list[Requirement]
    exact: bool

    @classmethod
    def each_in(cls, document: Document) -> list["Question"]:
        """One for each plant of the document."""
        problem = read_problem(document)
        claimed = "claims" in (document.get("certificate") or {})
        required = read_requirements(document, problem) if claimed else []
        widest_first = sorted((r for r in required if not r.inputs), key=lambda r: -r.limit)
        tightest = {region.kind: region for region in widest_first}
        regions = list(tightest.values()) or [plain_stability(problem.dt)]
        structure = read_family(document)
        descriptor = any((G["E"] != np.eye(len(G["E"]))).any() for G in problem.vertices)
        exact = not (descriptor and reason_to_round(problem))
        return [cls(plant, problem.dt, structure, regions, exact) for plant in problem.vertices]

    @property
    def integrated(self) -> list[int]:
        return list(read_integrated(self.structure, len(self.plant["C2"])))

    @property
    def is_descriptor(self) -> bool:
        return not np.array_equal(self.plant["E"], np.eye(len(self.plant["E"])))


def check(document: Document) -> Check:
    """Whether the document's proof of infeasibility holds."""
    proof, questions = field(document["certificate"], "infeasible"), Question.each_in(document)
    obstacle, vertex = field(proof, "type", str), field(proof, "vertex", int)
    if obstacle not in _OBSTACLES or not 0 <= vertex < len(questions):
        raise FormatError("the proof of infeasibility has an unknown type or vertex")
    found = holds(questions[vertex], proof)
    detail = _OBSTACLES[obstacle][1] if found else f"it is not shown that {_OBSTACLES[obstacle][1]}"
    return Check("infeasibility proof", found, detail, exact=True)


def holds(question: Question, proof: Document) -> bool:
    return question.exact and _OBSTACLES[proof["type"]][0](question, proof)


def _fixed_mode(question: Question, proof: Document) -> bool:
    modes = fixed_modes(question, proof)
    return modes is not None and any(roots_inside(modes, r) is False for r in question.regions)


def fixed_modes(question: Question, proof: Document) -> Any:
    """The polynomial of the modes of ``proof["states"]`` that u cannot reach, or y cannot see."""
    G = question.plant
    E, A, B = (
        (G["E"], G["A"], G["B2"])
        if proof["type"] == "unreachable"
        else (G["E"].T, G["A"].T, G["C2"].T)
    )
    states = list(indices(proof, "states", len(A)))
    driven = any(np.delete(M[states], states, axis=1).any() for M in (E, A))
    E, A, B = E[states][:, states], A[states][:, states], B[states]
    B = B[:, B.any(axis=0)]
    if driven or not states or not is_affordable(A, E, B):
        return None
    Es, As, Bs = Exact(E), Exact(A), Exact(B)
    if not question.is_descriptor:
        return _unreachable_part(As, Bs).flint.charpoly()
    for shift in range(len(states) + 1):  # a regular pencil is singular at no more points
        if (As - Es * shift).rank() == len(states):
            inverse = (As - Es * shift).inverse()
            As, Bs = inverse @ Es, inverse @ Bs
            if B.size and len(states) ** 2 * As.bits() > MAX_KRYLOV_STATES * _MAX_KRYLOV_BITS:
                return None
            reciprocals = _unreachable_part(As, Bs).flint.charpoly()
            return fmpq_poly(reciprocals.coeffs()[::-1])(fmpq_poly([-shift, 1]))
    return None


def is_affordable(*matrices: Any) -> bool:
    """Whether powers of the first matrix, applied to the others, stay short enough."""
    size, longest = len(matrices[0]), max(max(M.shape) for M in matrices)
    bits = longest * max(map(span, matrices))
    return size <= MAX_KRYLOV_STATES and longest <= _MAX_SIGNALS and bits <= _MAX_KRYLOV_BITS


def _unreachable_part(A: Exact, B: Exact) -> Exact:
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


def roots_inside(polynomial: Any, region: Requirement) -> bool | None:
    """False only if a root is not strictly inside the region; exact but for a damping sector.

    None if the test would take too long.
    """
    n = polynomial.degree()
    if n < 1:
        return True
    copies = 2 if region.kind == "damping" else 1
    bits = polynomial.numer().height_bits() + n * Exact([[region.level]]).bits()
    if (copies * n) ** 2 * copies * bits > _MAX_ROUTH_WORK:
        return None
    companion = np.eye(n, k=1, dtype=int).astype(object)
    companion[-1] = [-c / polynomial[n] for c in polynomial.coeffs()[:n]]
    empty = Exact.zeros(n, 0)
    loop = posed(
        Loop(Exact(companion), empty, empty.T, Exact.zeros(0, 0), None), region, widened=True
    )
    A, identity = loop.A, Exact.eye(loop.states)
    if loop.dt is not None:
        if (A + identity).rank() < n:
            return False
        A = (A + identity).inverse() @ (A - identity)
    return is_hurwitz(A.flint.charpoly().numer().coeffs())


def _stuck_integrator(question: Question, _: Document) -> bool:
    """Dependent rows of [A B2; C2 D22], or of [A − E, B2; C2 D22] when sampled, fix a pole."""
    G, rows = question.plant, question.integrated
    if len(rows) > G["B2"].shape[1]:
        return True
    if not rows or not is_affordable(*(G[name] for name in ("A", "E", "B2", "C2", "D22"))):
        return False
    A = Exact(G["A"]) - Exact(G["E"]) * (question.dt is not None)
    pencil = Exact.block([[A, Exact(G["B2"])], [Exact(G["C2"][rows]), Exact(G["D22"][rows])]])
    return pencil.rank() < pencil.shape[0]


def _fixed_impulse(question: Question, _: Document) -> bool:
    """Without an ideal derivative the loop keeps E, so u must reach its impulses and y see them."""
    G = question.plant
    if not question.is_descriptor or _may_differentiate(question):
        return False
    E, A, B, C = (Exact(G[name]) for name in ("E", "A", "B2", "C2"))
    sides = ((E, A, B), (E.T, A.T, C.T))
    return any(Exact.block([[E, A @ E.split()[1], B]]).rank() < E.shape[0] for E, A, B in sides)


def _may_differentiate(question: Question) -> bool:
    return question.structure["type"] in ("pd", "pid") and question.dt is None


def _fixed_coefficient(question: Question, _: Document) -> bool:
    """A coefficient of the characteristic polynomial is out of range, and no gain changes it."""
    G, kind = question.plant, question.structure["type"]
    if (
        kind not in ("static", "pi")
        or question.is_descriptor
        or not is_affordable(G["A"], G["B2"], G["C2"], G["D22"])
    ):
        return False
    A, B, C = (Exact(G[name]) for name in ("A", "B2", "C2"))
    if rows := question.integrated:  # PI is a static gain on y and its integrals
        step, eye = question.dt or 1.0, Exact.eye(len(rows))
        A = Exact.block([[A, None], [C[rows, :] * step, eye * (question.dt is not None)]])
        B = Exact.block([[B], [Exact(G["D22"][rows]) * step]])
        C = Exact.block([[C, None], [None, eye]])
    for region in question.regions:
        if region.kind == "damping":
            continue
        moved = posed(Loop(A, B, C, C @ B, None), region)
        for k, value in _unmoved_coefficients(moved.A, B, C):
            if value <= 0 if moved.dt is None else abs(value) >= comb(moved.states, k):
                return True
    return False


def _unmoved_coefficients(A: Exact, B: Exact, C: Exact) -> list[tuple[int, Any]]:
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


_OBSTACLES: dict[str, tuple[Callable[[Question, Document], bool], str]] = {
    "unreachable": (_fixed_mode, "u cannot reach a mode outside the required region"),
    "unseen": (_fixed_mode, "y cannot see a mode outside the required region"),
    "integrator": (_stuck_integrator, "an integrator's pole cannot be moved"),
    "impulse": (_fixed_impulse, "an impulsive mode cannot be removed"),
    "coefficient": (
        _fixed_coefficient,
        "no gain mends a coefficient of the characteristic polynomial",
    ),
}
