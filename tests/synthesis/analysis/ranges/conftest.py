import itertools

import numpy as np
import pytest


def _abscissa(result, point):
    """The largest real part of a pole, from a state-space loop closed here by hand."""
    document = result.to_dict()
    A, B, C = (np.array(document["plant"][key]) for key in ("A", "B2", "C2"))
    law, n, l = document["controller"], len(A), len(C)
    values = {None: 0.0, **dict(zip(result.parameters, point, strict=True))}
    Kp, Ki, Kd = (
        np.array([[values[name] for name in row] for row in law[term]])
        if term in law
        else np.zeros((B.shape[1], l))
        for term in ("Kp", "Ki", "Kd")
    )
    x, integral, lagged = np.split(np.eye(n + 2 * l), [n, n + l])
    u = -Kp @ C @ x - Ki @ integral
    if law["tau"] is None:
        velocity = np.linalg.solve(np.eye(n) + B @ Kd @ C, A @ x + B @ u)
        rate = -lagged
    else:
        rate = (C @ x - lagged) / law["tau"]
        velocity = A @ x + B @ (u - Kd @ rate)
    loop = np.vstack([velocity, C @ x if "Ki" in law else -integral, rate])
    return np.linalg.eigvals(loop).real.max()


def _assert_sound_and_tight(result):
    assert result.status == "certified"
    centre = result.nominal[:, None]
    box = np.clip(result.ranges, centre - 1e3, centre + 1e3)
    inside = np.random.default_rng(0).uniform(*box.T, (100, len(box)))
    assert all(_abscissa(result, k) < 0 for k in [*itertools.product(*box), *inside])
    for axis, (ends, points) in enumerate(zip(result.ranges, result.destabilising, strict=True)):
        for end, point in zip(ends, points, strict=True):
            if np.isfinite(end):
                assert abs(point[axis] - end) <= 0.01 * np.ptp(ends)
                assert _abscissa(result, point) > -1e-9


@pytest.fixture(scope="session")
def abscissa():
    return _abscissa


@pytest.fixture(scope="session")
def assert_sound_and_tight():
    return _assert_sound_and_tight
