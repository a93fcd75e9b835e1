"""Make any template hold for all norm-bounded errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import picos

from lmisyn.problems.arrays import Matrix

from .base import Blocks, Expression, Inequality


def robustly(inequality: Inequality, blocks: Sequence[tuple[int, int]], D22: Matrix) -> Inequality:
    """The S-procedure, with one multiplier per block (Liu, Lemma 1; the book's (7.83)).

    The errors p = Δ q are further gains, so the template was written for controls (u, p) and
    measurements (y, q). Splitting its U and V accordingly, with ε = diag(εⱼ I), gives::

        [ Ψ      Up       Vqᵀ ε  ]        [ Uu    ]
        [ Upᵀ    -ε       Dqpᵀ ε ]  + He( [ 0     ] K [Vy  Dyp  0] )  ≺ 0
        [ ε Vq   ε Dqp    -ε     ]        [ ε Dqu ]
    """
    p_sizes, q_sizes = zip(*blocks, strict=True)
    ncon, nmeas = D22.shape[1] - sum(p_sizes), D22.shape[0] - sum(q_sizes)
    Dyp, Dqu, Dqp = D22[:nmeas, ncon:], D22[nmeas:, :ncon], D22[nmeas:, ncon:]
    u, p = (picos.Constant(part) for part in np.hsplit(np.eye(D22.shape[1]), [ncon]))
    y, q = (picos.Constant(part) for part in np.vsplit(np.eye(D22.shape[0]), [nmeas]))

    psi = [list(row) for row in inequality.psi]
    terms: list[tuple[Blocks, Blocks]] = []
    for U, V in inequality.terms:
        epsilon = picos.RealVariable("epsilon", len(blocks))
        ep, eq = (_repeated(epsilon, sizes) for sizes in (p_sizes, q_sizes))
        zeros = [0] * (len(psi) - len(U))
        Up = [_times(block, p) for block in U] + zeros
        eVq = [_times(eq * q, block) for block in V] + zeros
        psi = [[*row, a, _transposed(b)] for row, a, b in zip(psi, Up, eVq, strict=True)]
        psi.append([*map(_transposed, Up), -ep, (eq * Dqp).T])
        psi.append([*eVq, eq * Dqp, -eq])
        Uu, Vy = [_times(block, u) for block in U], [_times(y, block) for block in V]
        terms.append(([*Uu, *zeros, 0, eq * Dqu], [*Vy, *zeros, Dyp, 0]))
    if not terms:
        return inequality
    (U, V), *more = [
        ([*U, *[0] * (len(psi) - len(U))], [*V, *[0] * (len(psi) - len(V))]) for U, V in terms
    ]
    return replace(inequality, psi=psi, U=U, V=V, more=more)


def _repeated(epsilon: Expression, sizes: Sequence[int]) -> Expression:
    return picos.diag(picos.Constant(np.repeat(np.eye(len(sizes)), sizes, axis=0)) * epsilon)


def _times(left: Expression, right: Expression) -> Expression:
    return 0 if isinstance(left, int) or isinstance(right, int) else left * right


def _transposed(block: Expression) -> Expression:
    return block if isinstance(block, int) else block.T
