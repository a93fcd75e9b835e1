"""Witnesses from a semidefinite program: for hulls, and H2 and peak gains with uncertain blocks.

The program is read off the checker's own inequalities, by evaluating them on a basis.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # which loads scipy.optimize only when it is used

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.verify.claims.design.claim import Claim
from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.closed_loop import ClosedLoop
from lmisyn.verify.exact.inequalities import Witness

from .family import Family
from .floats import FloatLoop
from .single import Entry, RiccatiProver

_MAX_NUMBERS = 1.5e7  # in the program's arrays
_MAX_VARIABLES = 1500
_ZERO_NORM = 1e-12  # a norm below this is no unit for the level
_LEAST_LEVEL = 1e-6  # in that unit; a solver does not resolve less
_FOR_LEVEL = 0.6  # of the time; the rest is for a strict witness
_LEAST_EIGENVALUE = 1e-14
_UNSOLVED = 1e6  # stands for the level at a rate that has no solution
_WITH_ERRORS = 3
_RATE_SEARCH = {1: {"xatol": 0.02, "maxiter": 9}, _WITH_ERRORS: {"xatol": 0.003, "maxiter": 14}}


class JointProver:
    """Proposes a witness for each of ``loops``, which together cover the hull of the loops.

    It serves any claim. ``norm`` is the measured value, or None for a pole region.
    """

    def __init__(
        self,
        claim: Claim,
        loops: Sequence[ClosedLoop],
        norm: float | None,
        solver: Solver | None,
        budget: Budget,
        common: bool = False,
    ) -> None:
        self.claim, self.budget = claim, budget
        self.least = np.inf
        self.unit = norm if norm is not None and norm > _ZERO_NORM else 1.0
        self.sizes = claim.unknowns(loops[0])
        has_rate = self.sizes.pop("rate", None)  # it multiplies P, so it is searched apart
        n, count, side = loops[0].states, len(loops), sum(loops[0].D.shape) + 2 * loops[0].states
        variables = n * (n + 1) // 2
        self.common = common or (
            count * variables > _MAX_VARIABLES or count**3 * variables * side**2 / 2 > _MAX_NUMBERS
        )
        too_large = count * variables * side**2 > _MAX_NUMBERS
        if (
            too_large
            or budget.spent
            or not solver
            or not self._choose_units(loops, norm is not None)
        ):
            return
        self.solver = solver
        self.rate = self._best_rate() if has_rate else 0.0
        self.family = self._family(self.rate)
        least = 1.0 if norm is None else self.family.least_level(solver, budget.share(_FOR_LEVEL))
        self.least = np.inf if least is None else max(least, _LEAST_LEVEL) * self.unit

    def _choose_units(self, loops: Sequence[ClosedLoop], is_norm: bool) -> bool:
        """State coordinates and multipliers in which each loop's own witness is near one."""
        own = []
        for loop in loops:
            single = RiccatiProver(loop)
            if not single.least < np.inf:
                return False
            level = max(2 * single.least, _LEAST_LEVEL * self.unit)
            factor = level / self.unit if is_norm else 1.0
            entries = next(single.entries(level), None)
            if entries is None:
                return False
            own.append((entries[0]["P"] * factor, np.array(single.multipliers) * factor))
        if not is_norm:  # these witnesses have no scale of their own
            own = [(P / np.trace(P), e / np.trace(P)) for P, e in own]
        P, self.multipliers = (np.mean(part, axis=0) for part in zip(*own, strict=True))
        sizes = np.sqrt(np.abs(np.diag(P)))
        values, vectors = np.linalg.eigh(P / np.outer(sizes, sizes))
        T = (vectors * np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))).T * sizes
        systems = [FloatLoop.rounding(loop) for loop in loops]
        mean = T @ np.mean([system.A for system in systems], axis=0) @ np.linalg.inv(T)
        self.T = T = np.linalg.eigh(mean + mean.T)[1].T @ T  # separates slow from fast
        back = np.linalg.inv(T)
        slowest, dt = max((s.real for G in systems for s in G.rates()), default=-1), loops[0].dt
        self.fastest = -2 * slowest if dt is None else -np.expm1(2 * slowest * dt)
        self.loops = [
            replace(loop, A=T @ A @ back, B=T @ B, C=C @ back, D=D)
            for loop, (A, B, C, D, _) in zip(loops, systems, strict=True)
        ]
        return True

    def _fields(self, numbers: Iterator[float]) -> dict[str, Any]:
        """The fields of a witness, filled from a stream of variables."""
        fields: dict[str, Any] = {}
        for name, size in self.sizes.items():
            if name in ("P", "W"):
                M = np.zeros((size, size))
                M[np.triu_indices(size)] = np.fromiter(numbers, float, size * (size + 1) // 2)
                fields[name] = (M + np.triu(M, 1).T) * (self.unit if name == "W" else 1)
            elif name == "share":
                fields[name] = next(numbers) * self.unit
            else:
                fields[name] = np.fromiter(numbers, float, size) * self.multipliers
        return fields

    def _family(self, rate: float) -> Family:
        count = sum(s * (s + 1) // 2 if k in ("P", "W") else s for k, s in self.sizes.items())
        points = [
            (Witness(**self._fields(iter(point[1:])), rate=rate), point[0] * self.unit)
            for point in np.eye(count + 2)[:, 1:]
        ]
        stacks = []
        for loop in self.loops:
            values = self.claim.evaluate(loop, points)
            stacks.append([np.array(F) for F in zip(*values, strict=True)])
            for F in stacks[-1]:
                F[1:] -= F[0]
        for group in zip(*stacks, strict=True):  # one congruence for an inequality in all loops
            diagonal = sum(np.abs(np.diagonal(F, axis1=1, axis2=2)).max(axis=0) for F in group)
            sizes = np.sqrt(np.where(diagonal > 0, diagonal, 1) / len(group))
            for F in group:
                F /= np.outer(sizes, sizes)
        return Family(stacks, self.common)

    def _best_rate(self) -> float:
        def level(fraction: float) -> float:
            found = self._family(fraction * self.fastest).least_level(self.solver, self.budget)
            return _UNSOLVED * (1 + fraction) if found is None else found

        # Errors can slow the loop by any factor, so with them small rates are resolved finely.
        power = _WITH_ERRORS if self.loops[0].blocks else 1
        best = scipy.optimize.minimize_scalar(
            lambda root: level(root**power), bounds=(0, 1), options=_RATE_SEARCH[power]
        )
        return self.fastest * best.x**power

    def entries(self, level: float, precise: Budget | None = None) -> Iterator[list[Entry]]:
        """A witness for each loop at ``level``. A solver has no more digits to give."""
        if not precise and (
            x := self.family.most_strict(level / self.unit, self.solver, self.budget)
        ):
            yield [self._entry(point) for point in x]

    def _entry(self, x: Matrix) -> Entry:
        fields = {
            k: np.asarray(v) for k, v in self._fields(iter(x)).items() if k == "P" or np.size(v)
        }
        P = self.T.T @ fields["P"] @ self.T
        return fields | {"P": (P + P.T) / 2} | ({"rate": self.rate} if self.rate else {})
