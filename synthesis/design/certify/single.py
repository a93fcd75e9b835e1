"""Witnesses for one loop, from a Lyapunov or Riccati equation with a little added weight."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.witnesses import riccati
from lmisyn.problems.templates.peak import tightest_ellipsoid
from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.closed_loop import Loop
from lmisyn.verify.exact.inequalities import weights
from lmisyn.verify.exact.matrix import Exact
from lmisyn.verify.numeric.norms import h2_norm, hinf_norm

from .multipliers import best_multipliers, scaled

Entry = dict[str, Any]

# The weight that makes an inequality strict is sized in floating point, which a stiff loop can
# mislead. With many digits a far smaller weight is still strict.
_PRECISE_WEIGHT = 1e-6


class SingleLoop:
    """Proposes witnesses that ``loop``, as ``posed`` returns it, is stable or meets a level."""

    def __init__(self, kind: str, loop: Loop, hint: Sequence[float] | None = None) -> None:
        self.kind = kind
        self.scales = loop.system().state_scales()
        into, back = Exact.diagonal(1 / self.scales), Exact.diagonal(self.scales)  # type: ignore[arg-type]
        self.loop = replace(loop, A=into @ loop.A @ back, B=into @ loop.B, C=loop.C @ back)
        self.system = self.loop.system()
        self.multipliers: list[float] = []
        self.least: float | None = 1.0  # the least level that can be proved
        if loop.blocks:
            found = best_multipliers(loop, self.system, hint) if self.system.is_stable() else None
            self.multipliers, self.least = found or ([], None)
        elif kind == "hinf":
            self.least = hinf_norm(*self.system).value
        elif kind == "h2":
            self.least = h2_norm(*self.system)
        elif kind == "peak":
            self.least = float(self._ellipsoid.level) if self.system.is_stable() else None

    def entries(self, level: float, precise: Budget | None = None) -> Iterator[Entry]:
        """Witnesses to try in turn: one in doubles, or ever longer ones if given a budget."""
        if self.kind == "peak":
            terms, rest = self._peak(level, precise)
        else:
            terms, rest = self._storage(level, precise), {}
        if self.multipliers:
            rest["multipliers"] = self.multipliers
        for used in range(1, len(terms) + 1):
            P, *corrections = (term / np.outer(self.scales, self.scales) for term in terms[:used])
            entry = {"P": P, **rest} | ({"corrections": corrections} if corrections else {})
            yield entry | {"W": self._impulse(terms[:used], level)} if self.kind == "h2" else entry

    def _storage(self, level: float, precise: Budget | None) -> list[Matrix]:
        loop = self.loop.without_w() if self.kind == "h2" else self.loop
        outputs, inputs = loop.D.shape
        kind: Any = Exact if precise else np.array
        # Rounded down, 1/γ would lose more on a large C than the added weight makes up.
        left = weights(loop.q_blocks, self.multipliers, outputs, np.nextafter(1 / level, np.inf))
        right = weights(loop.p_blocks, self.multipliers, inputs, level)
        strictness = self._strictness(level) * (_PRECISE_WEIGHT if precise else 1)
        rows: Any = Exact.block([[loop.C, loop.D]])
        rows = rows if precise else rows.to_float()
        diagonal = np.concatenate([np.full(loop.states, strictness), -right])
        supply = rows.T @ kind(np.diag(left)) @ rows + kind(np.diag(diagonal))
        return self._solve(loop.A, loop.B, supply, precise)

    def _strictness(self, level: float) -> float:
        """An ε for which the output √ε x uses up half of the room that ``level`` leaves."""
        identity = np.eye(self.loop.states)
        if self.kind == "h2":
            reach = h2_norm(*self.system._replace(C=identity, D=0))  # type: ignore[arg-type]
            room = level - (self.least or 0) ** 2 / level
        elif self.loop.B.shape[1]:
            system = scaled(self.loop, self.system, self.multipliers, level)
            gain = hinf_norm(*system).value if self.multipliers else (self.least or 0) / level
            reach = hinf_norm(system.A, system.B, identity, 0, system.dt, tolerance=0.1).value
            room = 1 - gain**2
        else:
            return 1.0
        return _share(room, reach)

    def _solve(self, A: Exact, B: Exact, supply: Any, precise: Budget | None) -> list[Matrix]:
        sampled, inverted = self.loop.dt is not None, self.kind == "peak"
        if not self.loop.states:
            return [np.zeros((0, 0))]
        if precise:
            sizes = np.abs(self.system.poles())
            middle = 1.1 * np.sqrt(sizes.max() * max(sizes.min(), 1e-18 * sizes.max())) or 1.0
            shift = None if sampled else float(middle)
            return (
                riccati.solve_precisely(A.flint, B.flint, supply.flint, shift, precise, inverted)
                or []
            )
        P = riccati.solve(A.to_float(), B.to_float(), supply, sampled)
        if P is not None and inverted:
            P = np.linalg.pinv(P, rcond=0, hermitian=True)
        return [] if P is None else [(P + P.T) / 2]

    def _impulse(self, terms: list[Matrix], level: float) -> Matrix:
        """W just above BᵀPB + DᵀD/γ, with a trace still below γ."""
        B, D = self.loop.B, self.loop.D
        P = sum((Exact(term) for term in terms[1:]), Exact(terms[0]))
        W = (B.T @ P @ B).to_float() + (D.T @ D).to_float() / level
        return W + np.eye(len(W)) * (level - np.trace(W)) / (2 * len(W))

    @cached_property
    def _ellipsoid(self) -> Any:
        A, B, C, D, _ = self.system
        if not len(A):  # all of a descriptor loop may be algebraic; an idle state stands in
            A, B, C = -np.eye(1), np.zeros((1, D.shape[1])), np.zeros((len(D), 1))
        return tightest_ellipsoid(A, B, C, D)

    def _peak(self, level: float, precise: Budget | None) -> tuple[list[Matrix], Entry]:
        """P is the inverse of the Gramian of (A + λ/2, B/√μ), with a little added weight."""
        room, n = 1 - ((self.least or 0) / level) ** 2, self.loop.states
        rate = float(self._ellipsoid.tau2)
        fraction = float(self._ellipsoid.share) * (1 - room / 4) + room / 8
        A = self.loop.A + Exact.eye(n) * (rate / 2)
        reach = h2_norm(A.to_float(), np.eye(n), self.system.C)
        strictness = _share(room * level * rate / 2, reach) * (_PRECISE_WEIGHT if precise else 1)
        B = self.loop.B
        # The factor keeps the inequality strict in w as well.
        supply = B @ B.T * ((1 + room / 16) / (fraction * level)) + Exact.eye(n) * strictness
        terms = self._solve(
            A.T, Exact.zeros(n, 0), supply if precise else supply.to_float(), precise
        )
        return terms, {"rate": rate, "share": fraction * level}


def _share(room: float, reach: float) -> float:
    """Half of ``room`` over ``reach``², kept positive and finite."""
    if not reach:
        return 1.0
    return (
        float(np.clip(np.nan_to_num(room / (2 * reach**2)), 1e-100, 1e100))
        if reach < 1e50
        else 1e-40
    )
