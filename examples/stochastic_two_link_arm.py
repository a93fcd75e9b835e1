"""A two-link arm under gravity follows a path with the model-free law (22) of Saab et al. (2020).

The paper's own figures come from a real four-joint arm, so they only give the order of size: its
largest joint errors average 0.032, 0.036 and 0.063 rad for the three decays used here.
"""

import numpy as np

from lmisyn import stochastic

DT, STEPS = 1e-3, 3000
MASS, LENGTH, FRICTION, GRAVITY = 1.0, 0.5, 0.2, 9.81  # each link; its mass is at its tip


def advance(k: int, x: np.ndarray, torque: np.ndarray) -> np.ndarray:
    """One semi-implicit Euler step. Angles are measured from hanging straight down."""
    (shoulder, elbow), speed = x[:2], x[2:]
    inertia, weight = MASS * LENGTH**2, MASS * GRAVITY * LENGTH
    M11, M12, M22 = inertia * (3 + 2 * np.cos(elbow)), inertia * (1 + np.cos(elbow)), inertia
    swing, tip = inertia * np.sin(elbow), weight * np.sin(shoulder + elbow)
    f1, f2 = torque - FRICTION * speed
    f1 = f1 + swing * speed[1] * (2 * speed[0] + speed[1]) - 2 * weight * np.sin(shoulder) - tip
    f2 = f2 - swing * speed[0] ** 2 - tip
    speed = speed + DT * np.array([M22 * f1 - M12 * f2, M11 * f2 - M12 * f1]) / (M11 * M22 - M12**2)
    return np.vstack([x[:2] + DT * speed, speed])


# As in the paper the law acts on the joint speeds, so that a torque shows in the next sample.
arm = stochastic.NonlinearPlant(advance, lambda k, x: x[2:], states=4)
time = DT * np.arange(STEPS)
path = np.outer(1 - np.cos(2 * time), [0.4, 0.6])
speeds = np.outer(2 * np.sin(2 * time), [0.4, 0.6])

for decay in (0, 0.1, 0.2):
    law = stochastic.model_free([25, 5], gamma=1.1, gain_decay=decay, saturation=40)
    run = stochastic.simulate(arm, law, steps=STEPS, reference=speeds, measurement_noise=0.01**2)
    worst = np.abs(run.states[0, :, :2] - path).max(axis=0)
    chatter = np.diff(run.inputs[0], axis=0).std()
    print(f"decay {decay}: largest errors {worst.round(4)} rad, torque steps {chatter:.2f} N m")
    assert worst.max() < 0.032
