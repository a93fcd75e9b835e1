"""Proofs about a master and its slave. With y − ŷ = H (x − x̂)::

x' = A x + B σ(C x)      x̂' = A x̂ + B σ(C x̂) + u      u = (Kp + Ki / s + Kd s) (y − ŷ)
"""

from collections.abc import Sequence

import numpy as np
from flint import fmpq_poly

from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.documents.synchronisation import Edge, MasterSlave

from .closed_loop import ClosedLoop
from .infeasibility import is_affordable, unreachable_part
from .matrix import AnyMatrix, Exact, Number, Reading, rational, typed
from .regions import roots_inside

ErrorLoop = tuple[Exact, Exact, Exact]


def error_loop(pair: MasterSlave, read: Reading) -> ErrorLoop | None:
    """(A, B, C) of X' = A X + B η, with X = x − x̂ or [x − x̂; ∫(y − ŷ)]; None if ill posed.

    η = σ(C x) − σ(C x̂) lies between 0 and this C X, which includes the sector's slopes.
    """
    H = read(pair.H)
    try:
        solve = (Exact.eye(len(pair.A)) + read(pair.Kd) @ H).inverse()
    except ZeroDivisionError:
        return None
    A, B = solve @ (read(pair.A) - read(pair.Kp) @ H), solve @ read(pair.B)
    C = read(np.diag(pair.sector)) @ read(pair.C)
    if not pair.integrates:
        return A, B, C
    none = Exact.zeros(len(pair.H), len(pair.C))
    A = Exact.block([[A, -solve @ read(pair.Ki)], [H, None]])
    return A, Exact.block([[B], [none]]), Exact.block([[C, none.T]])


def decays(loop: ErrorLoop | None, decay: float, P: Matrix, S: Matrix) -> bool:
    """The circle inequality: V = Xᵀ P X is positive and falls faster than exp(−2 decay t)."""
    if loop is None or decay < 0:
        return False
    (A, B, C), rate = loop, max(rational(decay), typed(decay))
    whole, ends = ClosedLoop(A, B, C, Exact.zeros(len(S), len(S)), None), [(0.0, 1.0)] * len(S)
    matrices = circle(whole, ends, rate, Exact(P), Exact(np.diag(S)))
    return all(M.is_positive_definite() for M in matrices)


def circle(
    loop: ClosedLoop,
    ends: Sequence[tuple[Number, Number]],
    decay: Number,
    P: AnyMatrix,
    S: AnyMatrix,
) -> list[AnyMatrix]:
    """Matrices that are positive if xᵀP x falls while each p/q lies between its ``ends``.

    The sector's term, (p − a q)ᵀ S (b q − p) with a diagonal S, is then never negative.
    """
    kind, n = type(P), loop.states
    x, p = map(kind, np.split(np.eye(n + len(ends)), [n]))
    rate, q = loop.A @ x + loop.B @ p, loop.C @ x + loop.D @ p
    a, b = map(kind.diagonal, zip(*ends, strict=True))
    if loop.dt is None:
        change = (x.T @ P @ (rate + x * decay)).he()
    else:
        change = rate.T @ P @ rate - x.T @ P @ x
    return [P, S, -(change + ((p - a @ q).T @ S @ (b @ q - p)).he())]


def unseen_modes(pair: MasterSlave, edge: Edge, read: Reading) -> fmpq_poly | None:
    """The polynomial of the modes that H misses if σ is linear, when one of them is not stable.

    A linear σ is in the sector too, so such a mode defeats every controller.
    """
    slopes = np.diag(pair.sector) * (edge == "upper")
    if not is_affordable(pair.A, pair.B, slopes, pair.C, pair.H):
        return None
    A = read(pair.A) + read(pair.B) @ read(slopes) @ read(pair.C)
    modes = unreachable_part(A.T, read(pair.H).T).flint.charpoly()
    return modes if roots_inside(modes, "decay", 0) is False else None
