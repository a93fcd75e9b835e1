"""Four coupled tanks under the model-free law (Saab et al. 2020, section IV-A)."""

import numpy as np

from lmisyn import stochastic

DT = 0.1
TANKS = {
    "A": [[-0.0159, 0, 0.0256, 0], [0, -0.011, 0, 0.0179], [0, 0, -0.0256, 0], [0, 0, 0, -0.0179]],
    "B": [[0.0482, 0], [0, 0.035], [0, 0.0236], [0.0178, 0]],
    "C": 0.5 * np.eye(2, 4),
}
SETTINGS = {"gain": [500, 500], "gamma": 1.1, "gain_decay": 0.2, "gain_floor": 0}
SECOND_STEP = 10_000


def errors(steps: int, saturation: float | None = None, noise: float = 0.0) -> np.ndarray:
    law = stochastic.model_free(**SETTINGS, saturation=saturation)
    levels = np.column_stack([np.ones(steps), 2 * (np.arange(steps) >= SECOND_STEP)])
    run = stochastic.simulate(
        TANKS, law, dt=DT, steps=steps, reference=levels, measurement_noise=noise
    )
    return run.errors[0]


def transients(saturation: float | None) -> str:
    """The overshoot and the 2 % settling time of each level, after its own step."""
    error = errors(SECOND_STEP + 1000, saturation)
    return "; ".join(
        f"{abs(100 * min(part.min(), 0)):.0f} %, {DT * np.flatnonzero(abs(part) > 0.02)[-1]:.1f} s"
        for part in (error[:SECOND_STEP, 0], error[SECOND_STEP:, 1] / 2)
    )


def compare() -> list[tuple[str, str, str]]:
    """Each quantity, as printed and as measured."""
    noisy = errors(2 * SECOND_STEP, noise=0.05**2)
    assert np.allclose(noisy[-1000:].std(0), [0.019, 0.016], rtol=0.1)
    first, last = (", ".join(f"{s:.3f}" for s in e.std(0)) for e in (noisy[:1000], noisy[-1000:]))
    return [
        ("overshoot and settling", "0 %, 5 s; 25 %, 5 s", transients(None)),
        ("the same with |u| <= 5", "0 %, 12 s; 0 %, 25 s", transients(5)),
        ("error deviations under noise, first 100 s", "0.075, 0.024", first),
        ("error deviations under noise, last 100 s", "0.019, 0.016", last),
    ]


if __name__ == "__main__":
    for quantity, printed, measured in compare():
        print(f"{quantity}: printed [{printed}], measured [{measured}]")
