"""The free response of a loop with true delays."""

import numpy as np
import scipy.linalg

from lmisyn.verify.documents.fields import Matrix

from .loop import CheckedLoop


def free_response(
    loop: CheckedLoop, delays: Matrix, initial: Matrix, duration: float, steps: int
) -> tuple[Matrix, Matrix]:
    """Times and states, from a state that was constant up to time zero.

    The loop without delay is integrated exactly. The difference w between each delayed signal and
    its present value is interpolated linearly, so the error is of second order in the step, and a
    delay may be shorter than a step.
    """
    assert loop.system is not None
    A, B, C, D, _ = loop.system
    (n, size), step = B.shape, duration / steps
    generator = np.zeros((n + 2 * size, n + 2 * size))
    generator[:n, : n + size] = np.hstack([A, B]) * step
    generator[n : n + size, n + size :] = np.eye(size)
    transition, held, ramp = np.split(scipy.linalg.expm(generator)[:n], [n, n + size], axis=1)

    whole, fraction = np.divmod(np.minimum(loop.spread(delays) / step, steps + 1), 1)
    whole, signals = whole.astype(int), np.arange(size)
    present = np.where(whole == 0, 1 - fraction, 0) - 1
    direct = C @ ramp + D
    implicit = np.linalg.inv(np.eye(size) - direct * present)

    x, y, w = np.zeros((steps + 1, n)), np.zeros((steps + 1, size)), np.zeros(size)
    x[0], y[0] = initial, C @ initial
    with np.errstate(over="ignore", invalid="ignore"):
        for i in range(1, steps + 1):
            newer, older = (y[np.maximum(i - whole - back, 0), signals] for back in (0, 1))
            past = (1 - fraction) * newer + fraction * older  # y[i] is still zero here
            drift = transition @ x[i - 1] + (held - ramp) @ w
            y[i] = implicit @ (C @ drift + direct @ past)
            w = past + present * y[i]
            x[i] = drift + ramp @ w
    return step * np.arange(steps + 1), x
