"""Lyapunov–Krasovskii conditions for x' = A x + Σ B_k C_k x(t − L_k), over a box of delays.

Each gives its variables, and the matrices that must be positive definite.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
import picos

from lmisyn.problems.arrays import Matrix


@dataclass(frozen=True)
class Conditions:
    """Named lists of variables, and expressions in them that must be positive definite."""

    variables: dict[str, list[Any]]
    positive: list[Any]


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
        Phi += _form(Q[k], x[0]) - _form(Q[k], x[k + 1])
    for (i, j), W_ij in zip(pairs, W, strict=True):
        apart = max(high[j] - low[i], high[i] - low[j])
        Phi += _form(W_ij, apart * A_bar) - _form(W_ij, x[i] - x[j])
    return Conditions({"P": [P], "Q": Q, "W": W}, [P, *Q, *W, -Phi])


def bessel_legendre(
    A: Matrix, B: Sequence[Matrix], C: Sequence[Matrix], box: Matrix, order: int
) -> Conditions:
    """The hierarchy of Seuret and Gouaisbaut (2015), on the delayed signals y_k = C_k x alone.

    Order 0 is Jensen's inequality and order 1 Wirtinger's. With Ω_i the mean of y against the
    i-th Legendre polynomial over [t − L, t], and η = (x, L Ω_0, …, L Ω_(order−1)),

        V = ηᵀPη + Σ_k (∫ yᵀS y + L ∫∫ y'ᵀR y').

    The bound on V' is convex in the delays, so the corners of the box prove all of it.
    """
    n, widths = len(A), [len(Ck) for Ck in C]
    [P] = _symmetric("P", [n + order * sum(widths)])
    S, R = _symmetric("S", widths), _symmetric("R", widths)
    x, *lines = _selectors([n, *np.repeat(widths, order + 1)])
    delayed = lines[:: order + 1]
    Omega = [lines[k * (order + 1) + 1 :][:order] for k in range(len(C))]
    x_rate = A @ x + sum(Bk @ yk for Bk, yk in zip(B, delayed, strict=True))
    _, *parts = _selectors([n, *np.repeat(widths, order)])

    eta_rate, Phi, V = [x_rate], 0, P
    for k, Ck in enumerate(C):
        Phi += _form(S[k], Ck @ x) - _form(S[k], delayed[k])
        for i in range(order + 1):
            inner = sum((2 * j + 1) * (1 - (-1) ** (i + j)) * Omega[k][j] for j in range(i))
            chi = Ck @ x - (-1) ** i * delayed[k] - inner
            Phi -= (2 * i + 1) * _form(R[k], chi)
            if i < order:
                eta_rate.append(chi)
                if box[k, 1]:
                    V = V + (2 * i + 1) / box[k, 1] * _form(S[k], parts[k * order + i])

    corners = []
    for L in product(*map(np.unique, box)):
        eta = np.vstack([x, *(Lk * row for Lk, rows in zip(L, Omega, strict=True) for row in rows)])
        growth = sum(_form(R[k], L[k] * Ck @ x_rate) for k, Ck in enumerate(C))
        corners.append(-(Phi + growth + _he(eta, P, np.vstack(eta_rate))))
    return Conditions({"P": [P], "S": S, "R": R}, [V, *S, *R, *corners])


def _symmetric(name: str, sizes: Sequence[int]) -> list[Any]:
    return [picos.SymmetricVariable(f"{name}{k}", int(size)) for k, size in enumerate(sizes)]


def _selectors(sizes: Sequence[int]) -> list[Matrix]:
    """The rows that pick each part out of a stacked vector."""
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])


def _form(weight: Any, signal: Matrix) -> Any:
    return picos.Constant(signal.T) * weight * picos.Constant(signal)


def _he(left: Matrix, weight: Any, right: Matrix) -> Any:
    term = picos.Constant(left.T) * weight * picos.Constant(right)
    return term + term.T
