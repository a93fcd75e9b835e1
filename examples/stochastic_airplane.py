"""A transport airplane follows a slow turn with a drifting yaw gyro (Saab 2016, Example 3)."""

import numpy as np

from lmisyn import stochastic

DT, STEPS = 0.08, 10_000
# Lateral velocity, roll rate, yaw rate and roll angle; the yaw angle is summed afterwards.
# The paper prints 323.167 for gravity's 32.167, which would make the airplane unstable.
AIRPLANE = {
    "A": [
        [-0.13858, 14.326, -219.04, 32.167],
        [-0.02073, -2.1692, 0.91315, 0.000256],
        [0.00289, -0.16444, -0.15768, -0.00489],
        [0, 1, 0.00618, 0],
    ],
    "B": [[0.15935, 0.00211], [0.01264, 0.021326], [-0.012879, 0.00171], [0, 0]],
    "C": [[1, 0, 0, 0], [0, 0, 1, 0]],
}
RADAR, GYRO_STEP = 5e-2**2, 5e-5**2


def compare() -> list[tuple[str, str, str]]:
    """Each quantity, as printed and as measured."""
    # The paper gives no drift. The gyro's growing variance is replaced by its mean over the flight.
    law = stochastic.stochastic_pid(
        AIRPLANE,
        dt=DT,
        measurement_noise=[RADAR, GYRO_STEP * STEPS / 2],
        drift=1e-5,
        initial_covariance=[1, 1, 1, 1, 0, 0, 0, 0],
    )
    reference = np.outer(np.sin(0.01 * DT * np.arange(STEPS)), [1, 0.05])

    def largest_yaw_errors(runs: int, **noise: list[float]) -> np.ndarray:
        flights = stochastic.simulate(
            AIRPLANE, law, dt=DT, steps=STEPS, reference=reference, runs=runs, keep=runs, **noise
        )
        return np.abs(DT * np.cumsum(flights.errors[:, :, 1], axis=1)).max(axis=1)

    noisy = largest_yaw_errors(40, measurement_noise=[RADAR, 0], sensor_drift=[0, GYRO_STEP])
    (quiet,) = largest_yaw_errors(1)
    assert quiet < 0.1 and noisy.min() < 0.8 < noisy.max()
    spread = f"{noisy.min():.2f} to {noisy.max():.2f} in 40 flights, median {np.median(noisy):.2f}"
    return [
        ("largest yaw error without noise (deg)", "0.1", f"{quiet:.2f}"),
        ("largest yaw error with noise (deg)", "0.8", spread),
    ]


if __name__ == "__main__":
    for quantity, printed, measured in compare():
        print(f"{quantity}: printed {printed}; measured {measured}")
