"""The motions of a plant that keep y at zero, and so leave every controller idle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from flint import nmod_mat

from lmisyn.verify.exact.matrix import AnyMatrix, Exact

from .arithmetic import cancel, length
from .plant import StandardPlant, Unprovable

_PRIME = 2**61 - 1
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Motions:
    """x = V ξ and w = F ξ + Π v, where ξ' = A ξ + B v and z = C ξ + D v, for any signal v.

    Π is an orthogonal projector and Π F = 0, so that |w|² = |F ξ|² + |Π v|². However singular the
    plant, v costs energy: that is why a Riccati equation for these motions is always regular.
    """

    V: AnyMatrix
    F: AnyMatrix
    Pi: AnyMatrix
    A: AnyMatrix
    B: AnyMatrix
    C: AnyMatrix
    D: AnyMatrix

    def along(self, states: Sequence[int]) -> "Motions":
        """The same motions, with these entries of x as ξ."""
        T = self.V[list(states), :]
        if T.shape[0] != T.shape[1] or T.rank() < T.shape[0]:
            raise Unprovable("the witness's states are not coordinates of the unseen motions")
        if (T - type(T).eye(len(states))).is_zero():
            return self
        back = T.inverse()
        V, F, A, C = (M @ back for M in (self.V, self.F, T @ self.A, self.C))
        return replace(self, V=V, F=F, A=A, B=T @ self.B, C=C)


def at_rest(G: StandardPlant) -> Motions:
    """Only the motions with x = 0. Leaving some out weakens a bound, but never falsifies it."""
    n = G.A.shape[0]
    C, D = G.kind.block([[G.C2], [G.A]]), G.kind.block([[G.D21], [G.B1]])
    return _confirmed(G, G.kind.zeros(n, 0), G.kind.zeros(0, n), C, D)


def unseen_motions(G: StandardPlant) -> Motions:
    """All such motions. Their equations are confirmed, so the search need not be trusted."""
    found = _exact_search(G) if G.kind is Exact else _rounded_search(G)
    return at_rest(G) if found is None else _confirmed(G, *found)


def _confirmed(
    G: StandardPlant, V: AnyMatrix, left: AnyMatrix, C: AnyMatrix, D: AnyMatrix
) -> Motions:
    """The motions in the range of V, where ``left`` V = I and w solves C x + D w = 0."""
    solve = G.pseudoinverse(D)
    F, Pi = -solve @ (C @ V), G.kind.eye(D.shape[1]) - solve @ D
    G.afford(V.shape[1], 2 * max(map(length, (V, F, Pi))))
    drift, push = G.A @ V + G.B1 @ F, G.B1 @ Pi
    A, B = left @ drift, left @ push
    if not (
        cancel(G.C2 @ V, G.D21 @ F, G.kind.block([[G.C2, G.C2 @ V]]))
        and cancel(G.D21 @ Pi, G.D21 * 0, G.D21)
        and cancel(drift, -(V @ A), G.kind.block([[G.A, drift]]))
        and cancel(push, -(V @ B), G.B1)
    ):
        raise Unprovable("the unseen motions were not found")
    return Motions(V, F, Pi, A, B, G.C1 @ V + G.D11 @ F, G.D11 @ Pi)


def _exact_search(G: StandardPlant) -> tuple[AnyMatrix, AnyMatrix, AnyMatrix, AnyMatrix] | None:
    """What y ≡ 0 asks of x alone gives V, and the rest is C x + D w = 0. None if it asks x = 0.

    A combination of measurements that w does not reach is differentiated, until nothing new comes.
    """
    n = G.A.shape[0]
    on_x, C, D = Exact.zeros(0, n), G.C2, G.D21
    while on_x.shape[0] < n:
        G.afford(max(D.shape), min(D.shape) * length(D))
        kept, clean = (M.T for M in D.T.split())
        new, C, D = clean @ C, kept @ C, kept @ D
        known = on_x.shape[0]
        stacked = Exact.block([[on_x], [new]])
        on_x = stacked[_independent_rows(stacked), :]
        if on_x.shape[0] <= known:
            G.afford(n, sum(length(on_x[[i], :]) for i in range(on_x.shape[0])))
            pivots, V = on_x.split()
            return V, Exact(np.eye(n)[~pivots.to_float().any(axis=1)]), C, D
        G.afford(n, length(new))
        C, D = Exact.block([[C], [new @ G.A]]), Exact.block([[D], [new @ G.B1]])
    return None


def _independent_rows(M: Exact) -> list[int]:
    """Judged modulo a prime, where numbers do not grow. Such rows are truly independent."""
    echelon, rank = nmod_mat(M.flint.numer_denom()[0].transpose(), _PRIME).rref()
    return [next(j for j, entry in enumerate(row) if entry != 0) for row in echelon.tolist()[:rank]]


def _rounded_search(G: StandardPlant) -> tuple[AnyMatrix, AnyMatrix, AnyMatrix, AnyMatrix] | None:
    """The same search in balanced states, with the rows on x kept orthonormal.

    Anything above rounding error counts as a constraint, which errs towards fewer motions.
    """
    A, B1, C, D = (M.to_float() for M in (G.A, G.B1, G.C2, G.D21))
    n, (A, (units, _)) = len(A), scipy.linalg.matrix_balance(A, permute=False, separate=True)
    B1, C, on_x = B1 / units[:, None], C * units, np.zeros((0, n))
    sizes = np.abs(D)  # of the terms that were summed to give D
    while len(on_x) < n:
        rows = np.where(sizes.any(axis=1), sizes.max(axis=1), np.abs(C).max(axis=1))[:, None]
        C, D = (M / np.where(rows > 0, rows, 1) for M in (C, D))
        U, values, _ = np.linalg.svd(D)
        kept, clean = np.split(U.T, [(values > _ROUNDING).sum()])
        new, terms = clean @ C, np.linalg.norm(np.abs(clean) @ np.abs(C), axis=1)[:, None]
        C, D, new = kept @ C, kept @ D, new / np.where(terms > 0, terms, 1)
        for _ in range(2):  # once leaves too much rounding error
            new = new - new @ on_x.T @ on_x
        _, values, directions = np.linalg.svd(new, full_matrices=False)
        new = directions[values > _ROUNDING]
        if not len(new):
            V = np.linalg.qr(on_x.T, mode="complete")[0][:, len(on_x) :]
            return G.kind(units[:, None] * V), G.kind(V.T / units), G.kind(C / units), G.kind(D)
        new = np.linalg.qr((new - new @ on_x.T @ on_x).T)[0].T
        on_x = np.vstack([on_x, new])
        sizes = np.vstack([np.abs(D), np.abs(new) @ np.abs(B1)])
        C, D = np.vstack([C, new @ A]), np.vstack([D, new @ B1])
    return None
