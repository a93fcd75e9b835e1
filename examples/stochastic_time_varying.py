"""A time-varying plant, controlled from a wrong model through noisy sensors (Saab 2016, Example 1).

The paper shows plots only, so there are no printed errors to compare with.
"""

from functools import cache

import numpy as np
from numpy import cos, sin
from scipy.signal import cont2discrete

from lmisyn import stochastic

DT, STEPS = 0.1, 250
C = np.eye(3, 4, 1)


def sampled(A: list[list[float]], B: list[list[float]]) -> dict[str, object]:
    A_held, B_held, *_ = cont2discrete((np.array(A), np.array(B), C, 0), DT)
    return {"A": A_held, "B": B_held, "C": C, "dt": DT}


@cache
def plant(k: int) -> dict[str, object]:
    t = k * DT
    A = [
        [-2.2, 0.33, 0, -0.11],
        [-0.68, -2.95 + 0.55 * cos(1.05 * t), 0.75, 0.48],
        [0.54, 0.37, -2.5 + 0.55 * sin(1.9 * t), -0.22],
        [-0.11, -0.09, 0, -2.7],
    ]
    return sampled(A, [[0, 0], [3.3, 0.45 * sin(1.05 * t)], [0.45 * cos(1.9 * t), 4.4], [0, 5.5]])


def wrong_model(k: int) -> dict[str, object]:
    t = k * DT
    A = [
        [-2, 0.3, 0, -0.2],
        [-1, -3 + 0.5 * cos(t), 1, 1],
        [0.7, 0.5, -3 + 0.5 * sin(2 * t), -0.3],
        [-0.2, -0.1, 0, -3],
    ]
    return sampled(A, [[0, 0], [3, 0.5 * sin(t)], [0.5 * cos(2 * t), 4], [0, 5]])


def desired_input(k: int) -> np.ndarray:
    return np.array([10 * np.exp(-0.5 * DT * k) - 20, 30 - 20 * np.exp(-DT * k)])


def drift(k: int) -> np.ndarray:
    step = desired_input(k + 1) - desired_input(k)
    return np.outer(step, step)


# Two inputs cannot follow just any three outputs, so the reference is a motion of the plant.
state, reference = np.full(4, 15.0), []
for k in range(STEPS):
    reference.append(C @ state)
    state = plant(k)["A"] @ state + plant(k)["B"] @ desired_input(k)

for variance in (1, 100):
    law = stochastic.suboptimal_pid(
        wrong_model, measurement_noise=2 * variance, drift=drift, initial_covariance=500
    )
    run = stochastic.simulate(
        plant, law, steps=STEPS, reference=reference, measurement_noise=variance, runs=50, keep=50
    )
    first, last = (np.sqrt(np.mean(part**2)) for part in (run.errors[:, :50], run.errors[:, -50:]))
    print(f"sensor deviation {variance**0.5:g}: rms error {first:.3g} at first, {last:.3g} at last")
    assert last < 0.1 * variance**0.5  # the error ends far below the sensor's own
