"""The error models of Saab (2016) and of Saab, Hauser, Ray and Saab (2020).

Each is derived here for the law u(k+1) = u(k) + K1 e(k+1) + K2 e(k) + K3 e(k−1), all signs plus.
As in the papers, a noise sample that enters two steps counts as two independent samples.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.conditions import square_root
from lmisyn.problems.models.plant import Plant


@dataclass(frozen=True)
class ErrorModel:
    """One step of the errors X, under white noise ν of unit covariance::

        X⁺ = H X + G ν − F K e        e = E X + M ν

    ``e`` stacks the measured errors, newest first, and K = [K1 K2 ...]. The last entries of ν,
    one for each entry of ``e``, are the measurement noise.
    """

    H: Matrix
    G: Matrix
    F: Matrix
    E: Matrix
    M: Matrix

    @cached_property
    def F_inverse(self) -> Matrix:
        return np.linalg.pinv(self.F)


def input_error_model(
    plants: Sequence[Plant], noises: Sequence[Mapping[str, Matrix]], sensor: Matrix
) -> ErrorModel:
    """Saab 2016 (10) and 2020 (8), for X = [δu(k); δu(k−1); δx(k−1)].

    ``plants`` and ``noises`` are those at k − 1, k and k + 1. ``sensor`` is the covariance of the
    stacked measurement noise, whose size says whether the law has two gains or three.
    """
    before, now, after = plants
    n, q = now.B2.shape
    du, du_before, dx_before, w, w_before, drift, v = _signals(q, q, n, n, n, q, len(sensor))
    dx = before.A @ dx_before + before.B2 @ du_before - _process(before, noises[0]) @ w_before
    dx_after = now.A @ dx + now.B2 @ du - _process(now, noises[1]) @ w
    errors = np.vstack([after.C2 @ dx_after, now.C2 @ dx, before.C2 @ dx_before])[: len(sensor)]
    uncorrected = np.vstack([du + square_root(noises[1]["drift"]) @ drift, du, dx])
    return _split(uncorrected, np.eye(2 * q + n, q), errors - square_root(sensor) @ v)


def output_error_model(
    plant: Plant, noises: Sequence[Mapping[str, Matrix]], sensor: Matrix
) -> ErrorModel:
    """Saab 2020 (12), for X = [ê(k+1); ê(k); x(k+1) − x(k)] with ê the noise-free error.

    ``noises`` are those at k and k + 1, and the plant is time-invariant.
    """
    A, B, C = plant.A, plant.B2, plant.C2
    p, n = C.shape
    error, error_before, change, w, w_before, drift, v = _signals(p, p, n, n, n, p, 2 * p)
    change = A @ change + _process(plant, noises[1]) @ w - _process(plant, noises[0]) @ w_before
    moved = square_root(noises[1]["reference_drift"]) @ drift
    uncorrected = np.vstack([error + moved - C @ change, error, change])
    F = np.vstack([C @ B, np.zeros((p, plant.ncon)), -B])
    return _split(uncorrected, F, np.vstack([error, error_before]) - square_root(sensor) @ v)


def stacked_sensor_noise(noises: Sequence[Mapping[str, Matrix]]) -> Matrix:
    """The papers' R̄: the measurement covariances of consecutive samples, newest first."""
    return block_diag(*(noise["measurement_noise"] for noise in reversed(noises)))


def _signals(*sizes: int) -> list[Matrix]:
    """The matrices that pick consecutive signals of these sizes out of [X; ν]."""
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))


def _process(plant: Plant, noise: Mapping[str, Matrix]) -> Matrix:
    return square_root(noise["process_noise"] + plant.B2 @ noise["input_noise"] @ plant.B2.T)


def _split(uncorrected: Matrix, F: Matrix, errors: Matrix) -> ErrorModel:
    H, G = np.hsplit(uncorrected, [len(F)])
    E, M = np.hsplit(errors, [len(F)])
    return ErrorModel(H, G, F, E, M)
