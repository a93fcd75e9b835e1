"""Between the incremental gains K1, K2, K3 and Kp, Ki, Kd.

Subtracting u(k−1) from u(k) = Kp e(k) + Ki dt Σ e(j) + Kd (e(k) − e(k−1)) / dt gives::

    K1 = Kp + Kd/dt + a Ki dt      K2 = −Kp − 2 Kd/dt + (1 − a) Ki dt      K3 = Kd/dt

where a = 0 if the sum stops at j = k − 1 (the forward rule) and 1 if it includes j = k.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.problems.arrays import Matrix, as_matrix
from lmisyn.problems.errors import InputError, choice, number

Rule = Literal["forward", "backward", "trapezoid"]

_SHARE_OF_NEWEST = {"forward": 0.0, "backward": 1.0, "trapezoid": 0.5}


def to_pid(gains: ArrayLike, dt: float, *, rule: Rule = "forward") -> tuple[Matrix, Matrix, Matrix]:
    """(Kp, Ki, Kd) for the matrices ``gains`` = [K1, K2] or [K1, K2, K3], or a schedule of them.

    ``dt`` is the sampling period. ``rule`` is the integration rule: forward, as everywhere in
    lmisyn, backward or trapezoid.
    """
    dt, share = number("dt", dt, above=0), _SHARE_OF_NEWEST[choice("rule", rule, _SHARE_OF_NEWEST)]
    stack = np.asarray(gains, dtype=float)
    stack = stack[:, None, None] if stack.ndim == 1 else stack
    if stack.ndim < 3 or stack.shape[-3] not in (2, 3):
        raise InputError(f"gains must hold two or three matrices, but has shape {stack.shape}")
    K1, K2, K3, *_ = *np.moveaxis(stack, -3, 0), np.zeros_like(stack[..., 0, :, :])
    total = K1 + K2 + K3
    return K1 - K3 - share * total, total / dt, K3 * dt


def from_pid(
    Kp: ArrayLike, Ki: ArrayLike, Kd: ArrayLike, dt: float, *, rule: Rule = "forward"
) -> Matrix:
    """[K1, K2, K3] for ``Kp``, ``Ki`` and ``Kd``, with ``dt`` and ``rule`` as above."""
    dt, share = number("dt", dt, above=0), _SHARE_OF_NEWEST[choice("rule", rule, _SHARE_OF_NEWEST)]
    P, I, D = as_matrix("Kp", Kp), as_matrix("Ki", Ki) * dt, as_matrix("Kd", Kd) / dt
    if not P.shape == I.shape == D.shape:
        raise InputError("Kp, Ki and Kd must have the same shape")
    return np.array([P + D + share * I, -P - 2 * D + (1 - share) * I, D])
