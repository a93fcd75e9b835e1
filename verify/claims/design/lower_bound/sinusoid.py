"""The gain of a steady sinusoid that y does not see, which no controller can change."""

import numpy as np
import scipy.linalg

from lmisyn.verify.exact.matrix import AnyMatrix, Exact

from .arithmetic import length
from .plant import StandardPlant, Unprovable

_ROUNDING = 1e-13


def gain_at(G: StandardPlant, frequency: float | None) -> AnyMatrix:
    """|z|²/|w|² for the worst such sinusoid; ``None`` is infinite frequency."""
    return _exact_gain(G, frequency) if G.kind is Exact else _rounded_gain(G, frequency) ** 2


def _exact_gain(G: StandardPlant, frequency: float | None) -> AnyMatrix:
    if frequency is None:
        G.afford(max(G.D21.shape), min(G.D21.shape) * length(G.D21))
        W = G.D21.split()[1]
        Z = G.D11 @ W
    else:
        n = G.A.shape[0]
        A, B1, C1, C2, D11, D21 = G.A, G.B1, G.C1, G.C2, G.D11, G.D21
        if frequency:  # on real and imaginary parts
            turn = Exact.eye(n) * frequency
            A = Exact.block([[A, turn], [-turn, A]])
            B1, C1, C2, D11, D21 = (
                Exact.block([[M, None], [None, M]]) for M in (B1, C1, C2, D11, D21)
            )
        pencil = Exact.block([[A, B1], [C2, D21]])
        rows, bits = pencil.shape[0], length(pencil)
        G.afford(1, rows * bits)
        G.afford(rows, bits * (4 + B1.shape[1]) // 16)
        steady = pencil.split()[1]
        W, Z = steady[A.shape[0] :, :], Exact.block([[C1, D11]]) @ steady
    if W.is_zero():
        return 0
    best = Exact(_strongest(W.to_float(), Z.to_float()))
    w, z = W @ best, Z @ best
    return (z.T @ z).trace() / (w.T @ w).trace() if not w.is_zero() else 0


def _strongest(W: AnyMatrix, Z: AnyMatrix) -> AnyMatrix:
    """A column c that nearly maximises |Z c|/|W c|."""
    with np.errstate(all="ignore"):
        scale = np.abs(W).max(axis=0) + (~W.any(axis=0))
        try:
            inverse = np.linalg.pinv(W / scale) / scale[:, None]
            # LAPACK never returns from the singular vectors of a matrix with an infinite entry.
            best = inverse @ np.linalg.svd(np.nan_to_num(Z @ inverse))[2][:1].T
        except np.linalg.LinAlgError:
            raise Unprovable("the response overflows") from None
    return np.nan_to_num(best)


def _rounded_gain(G: StandardPlant, frequency: float | None) -> float:
    A, B1, C1, C2, D11, D21 = (M.to_float() for M in (G.A, G.B1, G.C1, G.C2, G.D11, G.D21))
    x = 0 * B1 if frequency is None else np.linalg.solve(1j * frequency * np.eye(len(A)) - A, B1)
    y, z = C2 @ x + D21, C1 @ x + D11
    if not (np.isfinite(y).all() and np.isfinite(z).all()):
        raise Unprovable("the response overflows")
    sizes = np.abs(y).max(axis=1, keepdims=True)  # a measurement counts however faint it is
    unseen = scipy.linalg.null_space(y / np.where(sizes > 0, sizes, 1), rcond=_ROUNDING)
    error = _ROUNDING * np.linalg.norm(np.abs(C1) @ np.abs(x))
    return float(max(np.linalg.svd(z @ unseen, compute_uv=False).max(initial=0) - error, 0))
