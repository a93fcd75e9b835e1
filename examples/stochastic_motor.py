"""A DC motor follows a sine through a noisy speed sensor (Saab 2016, Example 2, scenario B)."""

import numpy as np

from lmisyn import stochastic, tune

DT = 1e-4
RESISTANCE, INDUCTANCE, INERTIA = 43.1, 0.921e-3, 2.655e-5
MOTOR = {
    "A": [[-RESISTANCE / INDUCTANCE, -0.307 / INDUCTANCE], [0.2963 / INERTIA, 0]],
    "B": [[1 / INDUCTANCE], [0]],
    "C": [[0, 1]],
}
NOISE = {"measurement_noise": 1e-2, "input_noise": 1e-6}


def compare(seconds: float = 1.5) -> list[tuple[str, str, str]]:
    """Each quantity, as printed and as measured."""
    result = tune(MOTOR, method="stochastic-pid", dt=DT, drift=100 * DT**2, **NOISE)
    steps = round(seconds / DT)
    reference = 10 * np.sin(2 * np.pi / 3 * DT * np.arange(steps))
    run = stochastic.simulate(
        MOTOR, result.constant_law, dt=DT, steps=steps, reference=reference, **NOISE
    )
    assert np.allclose(1e3 * result.gains.ravel(), [5.94, 5.60, 5.26], atol=0.005)
    gains = ", ".join(f"{1e3 * gain:.2f}" for gain in result.gains.ravel())
    return [
        ("settled gains x 1000", "5.94, 5.60, 5.26", gains),
        ("error variance on the sine", "9.4e-04", f"{run.errors.var():.1e}"),
    ]


if __name__ == "__main__":
    for quantity, printed, measured in compare():
        print(f"{quantity}: printed {printed}; measured {measured}")
