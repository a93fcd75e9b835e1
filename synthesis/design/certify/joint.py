"""Witnesses from a semidefinite program: for hulls, and for H2 with uncertain blocks.

The program is read off the checker's own inequalities, by evaluating them on a basis.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.optimize

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.iterative.witnesses.family import Family
from lmisyn.verify.documents.design_problem import NORMS
from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.closed_loop import Loop
from lmisyn.verify.exact.inequalities import Witness, inequalities
from lmisyn.verify.numeric.rounded import Rounded

from .single import Entry, SingleLoop

_MAX_NUMBERS = 1.5e7  # in the program's arrays
_MAX_VARIABLES = 1500


class JointLoops:
    """Proposes a witness for each of ``loops``, which together cover the hull of the loops."""

    def __init__(
        self,
        kind: str,
        loops: Sequence[Loop],
        measured: float,
        solver: Solver,
        budget: Budget,
        common: bool = False,
    ) -> None:
        self.kind, self.solver, self.budget = kind, solver, budget
        self.least: float | None = None
        self.unit = measured if kind in NORMS and measured > 1e-12 else 1.0
        n, count, side = loops[0].states, len(loops), sum(loops[0].D.shape) + 2 * loops[0].states
        variables = n * (n + 1) // 2
        self.common = common or (
            count * variables > _MAX_VARIABLES or count**3 * variables * side**2 / 2 > _MAX_NUMBERS
        )
        too_large = count * variables * side**2 > _MAX_NUMBERS
        if too_large or budget.spent or not self._choose_units(loops):
            return
        self.rate = self._best_rate() if kind == "peak" else 0.0
        self.family = self._family(self.rate)
        least = self.family.least_level(solver, budget.share(0.6)) if kind in NORMS else 1.0
        self.least = None if least is None else max(least, 1e-6) * self.unit

    def _choose_units(self, loops: Sequence[Loop]) -> bool:
        """State coordinates and multipliers in which each loop's own witness is near one."""
        own = []
        for loop in loops:
            single = SingleLoop("hinf" if self.kind in NORMS else self.kind, loop)
            if single.least is None or not np.isfinite(single.least):
                return False
            level = max(2 * single.least, 1e-6 * self.unit)
            factor = level / self.unit if self.kind in NORMS else 1.0
            entry = next(single.entries(level), None)
            if entry is None:
                return False
            own.append((entry["P"] * factor, np.array(single.multipliers) * factor))
        if self.kind not in NORMS:  # these witnesses have no scale of their own
            own = [(P / np.trace(P), e / np.trace(P)) for P, e in own]
        P, self.multipliers = (np.mean(part, axis=0) for part in zip(*own, strict=True))
        sizes = np.sqrt(np.abs(np.diag(P)))
        values, vectors = np.linalg.eigh(P / np.outer(sizes, sizes))
        T = (vectors * np.sqrt(np.maximum(values, 1e-14))).T * sizes
        systems = [loop.system() for loop in loops]
        mean = T @ np.mean([system.A for system in systems], axis=0) @ np.linalg.inv(T)
        self.T = T = np.linalg.eigh(mean + mean.T)[1].T @ T  # separates slow from fast
        back = np.linalg.inv(T)
        self.loops = [
            replace(
                loop, A=Rounded(T @ A @ back), B=Rounded(T @ B), C=Rounded(C @ back), D=Rounded(D)
            )
            for loop, (A, B, C, D, _) in zip(loops, systems, strict=True)
        ]
        return True

    def _sizes(self) -> dict[str, int]:
        """The side of each symmetric matrix in a witness, or the length of each list."""
        loop = self.loops[0]
        sizes = {"P": loop.states, "multipliers": loop.blocks}
        if self.kind == "h2":
            sizes |= {"W": loop.B.shape[1] - len(loop.p_blocks), "impulse_multipliers": loop.blocks}
        return sizes | ({"share": 1} if self.kind == "peak" else {})

    def _fields(self, numbers: Iterator[float]) -> dict[str, Any]:
        """The fields of a witness, filled from a stream of variables."""
        fields: dict[str, Any] = {}
        for name, size in self._sizes().items():
            if name in ("P", "W"):
                M = np.zeros((size, size))
                M[np.triu_indices(size)] = np.fromiter(numbers, float, size * (size + 1) // 2)
                fields[name] = Rounded((M + np.triu(M, 1).T) * (self.unit if name == "W" else 1))
            elif name == "share":
                fields[name] = next(numbers) * self.unit
            else:
                fields[name] = np.fromiter(numbers, float, size) * self.multipliers
        return fields

    def _family(self, rate: float) -> Family:
        count = sum(s * (s + 1) // 2 if k in ("P", "W") else s for k, s in self._sizes().items())
        points = [
            (Witness(**self._fields(iter(point[1:])), rate=rate), point[0] * self.unit)
            for point in np.eye(count + 2)[:, 1:]
        ]
        stacks = []
        for loop in self.loops:
            values = [inequalities(self.kind, loop, *point) for point in points]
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
        fastest = -2 * max(
            (p.real for loop in self.loops for p in loop.system().poles()), default=-1
        )

        def level(fraction: float) -> float:
            found = self._family(fraction * fastest).least_level(self.solver, self.budget)
            return 1e6 * (1 + fraction) if found is None else found

        options = {"xatol": 0.02, "maxiter": 9}
        return fastest * scipy.optimize.minimize_scalar(level, bounds=(0, 1), options=options).x

    def entries(self, level: float) -> list[Entry] | None:
        """A witness for each loop at ``level``."""
        points = self.family.most_strict(level / self.unit, self.solver, self.budget)
        return None if points is None else [self._entry(x) for x in points]

    def _entry(self, x: Matrix) -> Entry:
        fields = {
            k: np.asarray(v) for k, v in self._fields(iter(x)).items() if k == "P" or np.size(v)
        }
        P = self.T.T @ fields["P"] @ self.T
        return fields | {"P": (P + P.T) / 2} | ({"rate": self.rate} if self.rate else {})
