"""The continuous plant in standard form on which a lower bound is established.

Each step here keeps the best achievable norm or lowers it, so a bound carries back.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lmisyn.verify.documents.design import DesignDocument
from lmisyn.verify.documents.design_problem import Problem, Requirement, problem_of, requirements_of
from lmisyn.verify.documents.fields import FormatError
from lmisyn.verify.documents.parts import Family
from lmisyn.verify.exact.matrix import AnyMatrix, Exact, Reading
from lmisyn.verify.numeric.rounded import Rounded

from .arithmetic import cancel, length, pseudoinverse

# Exact work is measured as (side of a matrix)³ × (bits of its entries).
MAX_WORK = 3e9
_MAX_BITS = 100_000
_LEAST_BITS = 300
_BELOW_ROOT_TWO = 92681 / 2**16
_NAMES = ("A", "B1", "B2", "C1", "C2", "D11", "D12", "D21")


class Unprovable(Exception):
    """No lower bound can be established for this plant. The message says why."""


@dataclass(frozen=True)
class StandardPlant:
    """x' = A x + B1 w + B2 u, with z and y as usual. D22 changes no achievable norm."""

    A: AnyMatrix
    B1: AnyMatrix
    B2: AnyMatrix
    C1: AnyMatrix
    C2: AnyMatrix
    D11: AnyMatrix
    D12: AnyMatrix
    D21: AnyMatrix
    work: float = MAX_WORK

    @property
    def kind(self) -> AnyMatrix:
        """``Exact`` or ``Rounded``."""
        return type(self.A)

    def sides(self) -> dict[str, "StandardPlant"]:
        """What y cannot see limits a controller; so does what u cannot reach, its transpose."""
        dual = (self.A, self.C1, self.C2, self.B1, self.B2, self.D11, self.D21, self.D12)
        return {
            "y": self,
            "u": replace(self, **{n: M.T for n, M in zip(_NAMES, dual, strict=True)}),
        }

    def afford(self, size: int, bits: int) -> None:
        """Refuse arithmetic on matrices of this side and length that would take too long."""
        if bits > _MAX_BITS or size**3 * bits > self.work:
            raise Unprovable("the exact arithmetic would take too long")

    def pseudoinverse(self, M: AnyMatrix) -> AnyMatrix:
        self.afford(max(M.shape), min(M.shape) * length(M))
        return pseudoinverse(M)

    def with_gain(self, K: AnyMatrix) -> "StandardPlant":
        """Apply u = K y + v. Whatever controls one plant, less K, controls the other."""
        B, D = self.B2 @ K, self.D12 @ K
        A, B1 = self.A + B @ self.C2, self.B1 + B @ self.D21
        return replace(self, A=A, B1=B1, C1=self.C1 + D @ self.C2, D11=self.D11 + D @ self.D21)


@dataclass(frozen=True)
class FullOrderProblem:
    """What a design document asks: its plants, the norm to bound and the family of controllers."""

    problem: Problem
    objective: Requirement
    needs_derivative: bool
    reading: Reading = Exact  # of the plant's numbers, in a proof

    @classmethod
    def of(cls, document: DesignDocument) -> "FullOrderProblem":
        problem = problem_of(document.plant, document.uncertainty)
        requirements = requirements_of(document, problem)
        if not requirements or requirements[0].claim or requirements[0].kind not in ("hinf", "h2"):
            raise Unprovable("only the objectives hinf and h2 have lower bounds")
        return cls(problem, requirements[0], problem.dt is None and not _is_proper(document.family))

    def plant(
        self, vertex: int, derivative: bool, exact: bool, work: float = MAX_WORK
    ) -> StandardPlant:
        """One nominal plant, cut down to the objective's channel, with y' measured if asked."""
        if not 0 <= vertex < len(self.problem.vertices):
            raise FormatError("the lower bound names a plant that is not there")
        G, E = self._channel(vertex, self.reading if exact else Rounded, work)
        if not (E - G.kind.eye(E.shape[0])).is_zero():
            G.afford(E.shape[0], 2 * length(E))
            if derivative and E.rank() < E.shape[0]:
                raise Unprovable("an ideal derivative can change the order of a singular plant")
            G = _after_some_gain(G, lambda G: _explicit(G, E), "the plant keeps its impulses")
        if self.problem.dt is not None:
            G = _after_some_gain(G, _continuous, "the sampled plant keeps a pole at −1")
            return _lagged(G) if self.objective.kind == "h2" else G
        if derivative:
            C2, D21 = (G.kind.block([[M], [G.C2 @ N]]) for M, N in ((G.C2, G.A), (G.D21, G.B1)))
            G = replace(G, C2=C2, D21=D21)
        return _without_direct_path(G) if self.objective.kind == "h2" else G

    def _channel(self, vertex: int, read: Reading, work: float) -> tuple[StandardPlant, AnyMatrix]:
        M = dict(self.problem.vertices[vertex])
        z, w = list(self.objective.outputs), list(self.objective.inputs)
        M |= {"B1": M["B1"][:, w], "D21": M["D21"][:, w], "C1": M["C1"][z], "D12": M["D12"][z]}
        M["D11"] = M["D11"][z][:, w]
        size = max(max(block.shape) for block in M.values())
        if read is not Rounded and size**3 * _LEAST_BITS > work:
            raise Unprovable("the plant is too large for exact arithmetic")
        G = StandardPlant(**{name: read(M[name]) for name in _NAMES}, work=work)
        G.afford(size, 3 * max(length(getattr(G, name)) for name in _NAMES))
        return G, read(M["E"])


def _is_proper(family: Family) -> bool:
    """Whether the family surely holds no ideal derivative."""
    lags = np.atleast_1d(family.tau or 0.0)
    return family.type in ("static", "dynamic", "pi") or bool((lags > 0).all())


def _after_some_gain(
    G: StandardPlant, step: Callable[[StandardPlant], StandardPlant], failure: str
) -> StandardPlant:
    """``step``, which inverts a matrix that a feedback can make invertible if it is not."""
    rows, columns = np.indices((G.B2.shape[1], G.C2.shape[0]))
    generic = G.kind(np.round(1024 / (1 + rows + columns)) / 1024)
    for factor in (0, 1, -3):
        try:
            return step(G.with_gain(generic * factor) if factor else G)
        except ZeroDivisionError:
            continue
    raise Unprovable(failure)


def _inverse(G: StandardPlant, M: AnyMatrix) -> AnyMatrix:
    G.afford(M.shape[0], 2 * M.shape[0] * length(M))
    return M.inverse()


def _explicit(G: StandardPlant, E: AnyMatrix) -> StandardPlant:
    """With x = T η + V ζ and V the kernel of E, solve the state equation for η' and ζ."""
    G.afford(E.shape[0], 2 * E.shape[0] * length(E))
    T, V = E.split()
    rank = T.shape[1]
    inverse = _inverse(G, G.kind.block([[E @ T, -(G.A @ V)]]))
    solved = [inverse @ M for M in (G.A @ T, G.B1, G.B2)]
    A, B1, B2 = (M[:rank, :] for M in solved)
    by_state, by_w, by_u = (V @ M[rank:, :] for M in solved)
    x, D11, D12, D21 = T + by_state, G.C1 @ by_w, G.C1 @ by_u, G.C2 @ by_w
    return StandardPlant(
        A, B1, B2, G.C1 @ x, G.C2 @ x, G.D11 + D11, G.D12 + D12, G.D21 + D21, G.work
    )


def _continuous(G: StandardPlant) -> StandardPlant:
    """Substitute z = (1 + s)/(1 − s), which keeps stability and the H∞ norm."""
    identity = G.kind.eye(G.A.shape[0])
    N = _inverse(G, G.A + identity)
    B1, B2, C1, C2 = N @ G.B1, N @ G.B2, G.C1 @ N * 2, G.C2 @ N * 2
    D11, D12, D21 = G.D11 - G.C1 @ B1, G.D12 - G.C1 @ B2, G.D21 - G.C2 @ B1
    return StandardPlant(identity - N * 2, B1, B2, C1, C2, D11, D12, D21, G.work)


def _lagged(G: StandardPlant) -> StandardPlant:
    """After that substitution, a sampled H2 norm is the continuous one behind √2/(s + 1)."""
    (n, nw), kind = G.B1.shape, G.kind
    return replace(
        G,
        A=kind.block([[G.A, G.B1], [kind.zeros(nw, n), -kind.eye(nw)]]),
        B1=kind.block([[kind.zeros(n, nw)], [kind.eye(nw) * _BELOW_ROOT_TWO]]),
        B2=kind.block([[G.B2], [kind.zeros(nw, G.B2.shape[1])]]),
        C1=kind.block([[G.C1, G.D11]]),
        C2=kind.block([[G.C2, G.D21]]),
        D11=G.D11 * 0,
        D21=G.D21 * 0,
    )


def _without_direct_path(G: StandardPlant) -> StandardPlant:
    """Apply a gain that cancels D11, as every controller with a finite H2 norm does."""
    if G.D11.is_zero():
        return G
    K = -G.pseudoinverse(G.D12) @ G.D11 @ G.pseudoinverse(G.D21)
    if not cancel(G.D11, G.D12 @ K @ G.D21):
        raise Unprovable("no controller gives a finite H2 norm")
    return replace(G.with_gain(K), D11=G.D11 * 0)
