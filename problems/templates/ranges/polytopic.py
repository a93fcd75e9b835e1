"""The polytopic tests of Wang, Ye, Cai and Hang, *PID Control for Multivariable Processes*."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import picos

from lmisyn.problems.arrays import Matrix


def unknowns(vertices: int, n: int, extended: bool, coupled: bool) -> int:
    """About how many scalar variables a ``PolytopicTest`` has."""
    return vertices * n * n * (7 if extended else 3) + coupled * (vertices * 2 * n) ** 2 // 2


class PolytopicTest:
    """LMIs under which (diag(I, 0), A) is admissible for every A in the hull of ``vertices``.

    Propositions 3.1–3.4, with Pⱼᵀ E = Eᵀ Pⱼ ⪰ 0 built into the shape of Pⱼ::

        Θⱼₗ = He([0; I] Pⱼ [I 0] + Nⱼ [Aₗ −I]),    Nⱼ = [Fⱼ; Hⱼᵀ]
        Θⱼₗ + Θₗⱼ ≺ Xⱼₗ + Xⱼₗᵀ  (3.21),    X ⪯ 0  (3.22)

    X is zero unless ``coupled``. With ``extended``, Proposition 3.8, whose Θ in (3.65) is::

        He([0; I; 0] Pⱼ [I 0 0] + Nⱼ [Aₗ −I 0; 0 Aₗ −I]),    Nⱼ = [Fⱼ −Sⱼ; Hⱼᵀ −Tⱼ; Wⱼᵀ Uⱼᵀ]

    The inequalities are homogeneous, so ``problem`` bounds the variables and maximises ``margin``.
    """

    def __init__(
        self, vertices: Sequence[Matrix], dynamic: int, *, extended: bool, coupled: bool
    ) -> None:
        n, count, depth = len(vertices[0]), len(vertices), 1 + extended
        size = (depth + 1) * n
        picks = np.eye(size).reshape(depth + 1, n, size)
        self.problem = picos.Problem()
        self.margin = picos.RealVariable("margin")
        self.problem.maximize = self.margin
        self.P = [self._lyapunov(j, n, dynamic) for j in range(count)]
        self.N = [picos.RealVariable(f"N{j}", (size, depth * n)) for j in range(count)]
        for P, N in zip(self.P, self.N, strict=True):
            both = picos.block([[N, picos.Constant(picks[0].T) * P]])
            self.problem += picos.block([["I", both], [both.T, "I"]]) >> 0
        self.X = picos.SymmetricVariable("X", size * count) if coupled else None
        if self.X is not None:
            self.problem += self.X << -self.margin * picos.I(size * count)

        first, second = picos.Constant(picks[0]), picos.Constant(picks[1].T)
        lyapunov = [second * P * first for P in self.P]
        annihilators = [
            picos.Constant((A @ picks[:-1] - picks[1:]).reshape(-1, size)) for A in vertices
        ]
        for j, l in itertools.combinations_with_replacement(range(count), 2):
            half = lyapunov[j] + lyapunov[l]
            half += self.N[j] * annihilators[l] + self.N[l] * annihilators[j]
            if self.X is not None:
                half -= self.X[j * size : (j + 1) * size, l * size : (l + 1) * size]
            self.problem += half + half.T << -self.margin * picos.I(size)

    def _lyapunov(self, j: int, n: int, dynamic: int) -> Any:
        """[Z 0; Y] with Z ≻ 0, as in (3.24)."""
        Z = picos.SymmetricVariable(f"Z{j}", dynamic)
        self.problem += Z >> self.margin * picos.I(dynamic)
        if dynamic == n:
            return Z
        Y = picos.RealVariable(f"Y{j}", (n - dynamic, n))
        return (Z * picos.Constant(np.eye(dynamic, n))) // Y
