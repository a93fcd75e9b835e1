"""Lyapunov–Krasovskii conditions for x' = A x + Σ B_k C_k x(t − L_k), over a box of delays.

A ``Functional`` leaves x' open, so that it serves both a given loop and one that is being designed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, combinations, product
from typing import Any, NamedTuple

import numpy as np
import picos

from lmisyn.problems.arrays import Matrix


@dataclass(frozen=True)
class Conditions:
    """Named lists of variables, and expressions in them that must be positive definite."""

    variables: dict[str, list[Any]]
    positive: list[Any]


class Bound(NamedTuple):
    """V' ≤ ξᵀ ``fixed`` ξ + 2 ξᵀ ``pull`` x' + Σ (G x')ᵀ R (G x'), for each (R, G) of ``growth``.

    ξ starts with x and with each delayed signal y_k(t − L_k), where y_k = C_k x.
    """

    fixed: Any
    pull: Any
    growth: list[tuple[Any, Matrix]]


@dataclass(frozen=True)
class Functional(Conditions):
    """V is positive if ``positive`` are, and falls if each of its ``bounds`` is negative."""

    bounds: list[Bound]

    def along(self, A: Matrix, B: Sequence[Matrix]) -> Conditions:
        """The conditions for x' = A x + Σ B_k y_k(t − L_k)."""
        rate = np.hstack([A, *B])
        rate = np.pad(rate, [(0, 0), (0, self.bounds[0].fixed.shape[0] - rate.shape[1])])
        falling = []
        for fixed, pull, growth in self.bounds:
            half = pull * picos.Constant(rate)
            falling.append(-(fixed + half + half.T + sum(form(R, G @ rate) for R, G in growth)))
        return Conditions(self.variables, [*self.positive, *falling])


def free_weighting(A: Matrix, B: Sequence[Matrix], C: Sequence[Matrix], box: Matrix) -> Conditions:
    """Corollary 4.1 of Wang, Ye, Cai and Hang (2008), (4.20); for a point, Theorem 4.1, (4.9).

    The free weights are eliminated at no loss. By (4.10), the least that L X + He(M G) can be is
    −GᵀWG/L, at M = −GᵀW/L and X = GᵀWG/L²; (4.11) does the same for Y and N. So each pair of
    delays i < j, with L₀ = 0, has one variable: the book's W_j (i = 0) or Z_ij, over the largest
    distance between the two. Every smaller one is then covered too, zero included.
    """
    n, m = len(A), len(B)
    pairs = list(combinations(range(m + 1), 2))
    [P], Q, W = _symmetric("P", [n]), _symmetric("Q", [n] * m), _symmetric("W", [n] * len(pairs))
    x = _selectors([n] * (m + 1))
    A_bar = np.hstack([A, *(Bk @ Ck for Bk, Ck in zip(B, C, strict=True))])
    low, high = np.vstack([[0, 0], box]).T

    Phi = _he(x[0], P, A_bar)
    for k in range(m):
        Phi += form(Q[k], x[0]) - form(Q[k], x[k + 1])
    for (i, j), W_ij in zip(pairs, W, strict=True):
        apart = max(high[j] - low[i], high[i] - low[j])
        Phi += form(W_ij, apart * A_bar) - form(W_ij, x[i] - x[j])
    return Conditions({"P": [P], "Q": Q, "W": W}, [P, *Q, *W, -Phi])


def bessel_legendre(C: Sequence[Matrix], box: Matrix, order: int, corner: Any = None) -> Functional:
    """The hierarchy of Seuret and Gouaisbaut (2015), on the delayed signals y_k = C_k x alone.

    Order 0 is Jensen's inequality and order 1 Wirtinger's. With Ω_i the mean of y against the
    i-th Legendre polynomial over [t − L, t], and η = (x, L Ω_0, …, L Ω_(order−1)),

        V = ηᵀPη + Σ_k (∫ yᵀS y + L ∫∫ y'ᵀR y').

    The bound on V' is convex in the delays, so the corners of the box prove all of it. ``corner``
    is the block of P that weighs x, if the caller has a variable for it.
    """
    n, widths = C[0].shape[1], [len(Ck) for Ck in C]
    P = _lyapunov(n, order * sum(widths), corner)
    S, R = _symmetric("S", widths), _symmetric("R", widths)
    x, delayed, Omega = _signals(n, widths, order)
    _, *parts = _selectors([n, *np.repeat(widths, order)])

    changes, Phi, V = [], 0, P
    for k, Ck in enumerate(C):
        Phi += form(S[k], Ck @ x) - form(S[k], delayed[k])
        for i in range(order + 1):
            inner = sum((2 * j + 1) * (1 - (-1) ** (i + j)) * Omega[k][j] for j in range(i))
            chi = Ck @ x - (-1) ** i * delayed[k] - inner
            Phi -= (2 * i + 1) * form(R[k], chi)
            if i < order:
                changes.append(chi)
                if box[k, 1]:
                    V = V + (2 * i + 1) / box[k, 1] * form(S[k], parts[k * order + i])

    bounds = []
    for L in product(*(np.unique(ends) if order else ends[1:] for ends in box)):
        eta = [x, *(Lk * row for Lk, rows in zip(L, Omega, strict=True) for row in rows)]
        growth = [(R[k], L[k] * Ck) for k, Ck in enumerate(C)]
        bounds.append(_bound(Phi, eta, P, changes, growth))
    return Functional({"P": [P], "S": S, "R": R}, [V, *S, *R], bounds)


def reciprocally_convex(
    C: Sequence[Matrix], longest: Matrix, rate: float | None, order: int, corner: Any = None
) -> Functional:
    """For delays L(t) in [0, h] with |L'| ≤ ``rate``, or at any rate if that is None.

    Order 0 is the bound of Park, Ko and Jeong (2011), and order 1 joins it to Wirtinger's. With a
    and b the integrals of y over [t − L, t] and [t − h, t − L], η is x at order 0, and otherwise
    (x, a, b), or at any rate (x, a + b). Q needs a bound on the rate::

        V = ηᵀPη + Σ_k (∫_(t−h) yᵀS y + ∫_(t−L) yᵀQ y + h ∫∫ y'ᵀR y').
    """
    n, widths, pieces = C[0].shape[1], [len(Ck) for Ck in C], order * (1 if rate is None else 2)
    P = _lyapunov(n, pieces * sum(widths), corner)
    S, R = _symmetric("S", widths), _symmetric("R", widths)
    Q = [] if rate is None else _symmetric("Q", widths)
    X = [picos.RealVariable(f"X{k}", ((order + 1) * w,) * 2) for k, w in enumerate(widths)]
    x, delayed, own = _signals(n, widths, 1 + 2 * order)
    _, *parts = _selectors([n, *np.repeat(widths, pieces)])

    Phi, V, coupled, extremes = 0, P, [], []
    for k, (Ck, h) in enumerate(zip(C, longest, strict=True)):
        y, late, (oldest, *means) = Ck @ x, delayed[k], own[k]
        near = np.vstack([y - late, *(y + late - 2 * mean for mean in means[:1])])
        far = np.vstack([late - oldest, *(late + oldest - 2 * mean for mean in means[1:])])
        weight = picos.Constant(np.diag([1.0, 3.0][: order + 1])) @ R[k]  # a Kronecker product
        coupled.append(picos.block([[weight, X[k]], [X[k].T, weight]]))
        Phi += form(S[k], y) - form(S[k], oldest) - form(coupled[k], np.vstack([near, far]))
        V = sum((form(S[k], part) / h for part in parts[k * pieces :][:pieces]), V)
        cases = []
        slopes = [0.0] if rate is None else [rate, -rate][: 1 + bool(order and rate)]
        for L, slope in product([0.0, h][: order + 1], slopes):
            integrals = [length * mean for length, mean in zip([L, h - L], means, strict=False)]
            changes = [y - (1 - slope) * late, (1 - slope) * late - oldest] * order
            if rate is None:
                cases.append(([sum(integrals)] * order, [sum(changes)] * order, 0))
            else:
                cases.append((integrals, changes, form(Q[k], y) - (1 - slope) * form(Q[k], late)))
        extremes.append(cases)

    bounds, growth = [], [(R[k], longest[k] * Ck) for k, Ck in enumerate(C)]
    for case in product(*extremes):
        integrals, changes, terms = zip(*case, strict=True)
        eta = [x, *chain(*integrals)]
        bounds.append(_bound(sum(terms, Phi), eta, P, [*chain(*changes)], growth))
    return Functional({"P": [P], "S": S, "R": R, "Q": Q, "X": X}, [V, *S, *Q, *coupled], bounds)


def _bound(
    Phi: Any, eta: list[Matrix], P: Any, changes: list[Matrix], growth: list[tuple[Any, Matrix]]
) -> Bound:
    """Φ + 2 ηᵀP η', where η' = (x', changes)."""
    x, weighted = eta[0], picos.Constant(np.vstack(eta).T) * P
    half = weighted * picos.Constant(np.vstack([0 * x, *changes]))
    return Bound(Phi + half + half.T, weighted[:, : len(x)], growth)


def _lyapunov(n: int, more: int, corner: Any) -> Any:
    return picos.SymmetricVariable("P", n + more) if corner is None else bordered(corner, more, "P")


def bordered(corner: Any, more: int, name: str) -> Any:
    """A symmetric matrix of variables, with ``more`` rows and columns around ``corner``."""
    if not more:
        return corner
    side = picos.RealVariable(f"{name}12", (corner.shape[0], more))
    return picos.block([[corner, side], [side.T, picos.SymmetricVariable(f"{name}22", more)]])


def _signals(
    n: int, widths: list[int], lines: int
) -> tuple[Matrix, list[Matrix], list[list[Matrix]]]:
    """The parts of ξ: x, each delayed signal, and for each of those ``lines`` further ones."""
    count = len(widths)
    x, *rest = _selectors([n, *widths, *np.repeat(widths, lines)])
    return x, rest[:count], [rest[count + k * lines :][:lines] for k in range(count)]


def _symmetric(name: str, sizes: Sequence[int]) -> list[Any]:
    return [picos.SymmetricVariable(f"{name}{k}", int(size)) for k, size in enumerate(sizes)]


def _selectors(sizes: Sequence[int]) -> list[Matrix]:
    """The rows that pick each part out of a stacked vector."""
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])


def form(weight: Any, signal: Matrix) -> Any:
    return picos.Constant(signal.T) * weight * picos.Constant(signal)


def _he(left: Matrix, weight: Any, right: Matrix) -> Any:
    term = picos.Constant(left.T) * weight * picos.Constant(right)
    return term + term.T
