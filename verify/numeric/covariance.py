"""The true covariance of a linear sampled loop under time-varying gains.

The controller's memory of past errors is part of the state, so a noise sample that the law uses
at several steps is counted as the one sample that it is.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from lmisyn.verify.documents.fields import Matrix


@dataclass(frozen=True)
class Prediction:
    """Covariances, each (steps, channels, channels), of r − C x, of x, and of u plus its load."""

    error: Matrix
    state: Matrix
    input: Matrix


def exact_covariance(
    A: Matrix, B: Matrix, C: Matrix, gains: Matrix, noise: Mapping[str, Matrix]
) -> Prediction:
    """What ``monte_carlo`` estimates for x⁺ = A x + B u, y = C x without saturation.

    ``A``, ``B``, ``C`` and each covariance are one matrix, or a stack of one for each sample.
    """
    steps, terms, q, p = gains.shape
    n = A.shape[-1]

    def each_sample(value: Matrix | None, rows: int, columns: int) -> Matrix:
        return np.broadcast_to(0.0 if value is None else value, (steps, rows, columns))

    A, B, C = each_sample(A, n, n), each_sample(B, n, q), each_sample(C, p, n)
    sizes = {
        "process_noise": n,
        "input_noise": q,
        "drift": q,
        "reference_drift": p,
        "sensor_drift": p,
        "measurement_noise": p,
    }
    sources = [each_sample(noise.get(name), size, size) for name, size in sizes.items()]

    # Each signal is the matrix that forms it from the state and this sample's noise. The state
    # holds the input and the errors of the previous sample, since this one's are yet to be read.
    state_sizes = [n, q, p, p, (terms - 1) * p]
    edges = np.cumsum([*state_sizes, *sizes.values()])
    x, held, wander, bias, past, w, wu, load_step, wander_step, bias_step, v = np.split(
        np.eye(edges[-1]), edges[:-1]
    )
    spreads = [each_sample(noise.get("state_spread"), n, n)[0]]
    spreads += [each_sample(noise.get("input_spread"), q, q)[0]]
    P = block_diag(*spreads, np.zeros([sum(state_sizes[2:])] * 2))

    joint = np.zeros((edges[-1], edges[-1]))
    result = Prediction(np.empty((steps, p, p)), np.empty((steps, n, n)), np.empty((steps, q, q)))
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(steps):
            start = 0
            for block in (P, *(source[k] for source in sources)):
                stop = start + len(block)
                joint[start:stop, start:stop], start = block, stop
            error = wander - C[k] @ x
            recent = np.concatenate([error - bias - v, past])
            u = held + np.concatenate(gains[k - 1], axis=1) @ recent if k else held
            for record, signal in ((result.error, error), (result.state, x), (result.input, u)):
                record[k] = signal @ joint @ signal.T
            moved = A[k] @ x + B[k] @ (u + wu) + w
            walks = [u + load_step, wander + wander_step, bias + bias_step]
            following = np.concatenate([moved, *walks, recent[:-p]])
            P = following @ joint @ following.T
            P = (P + P.T) / 2
    return result
