import control
import numpy as np
import pytest

import lmisyn


@pytest.fixture(scope="session")
def random_plant():
    """A plant with every D block but D22, open-loop unstable by a little."""

    def make(seed, n=3, dt=None, direct=True):
        rng = np.random.default_rng(seed)
        A = rng.normal(size=(n, n))
        poles = np.linalg.eigvals(A)
        A = A / np.abs(poles).max() * 1.05 if dt else A - (poles.real.max() - 0.1) * np.eye(n)
        blocks = {"B1": (n, 2), "B2": (n, 2), "C1": (2, n), "C2": (2, n), "D12": (2, 2)}
        blocks |= {"D11": (2, 2), "D21": (2, 2)} if direct else {}
        return lmisyn.Plant(A, dt=dt, **{k: rng.normal(size=size) for k, size in blocks.items()})

    return make


@pytest.fixture(scope="session")
def reference_norm():
    """The closed loop's norm by python-control and SLICOT, from the controller as delivered."""

    def norm(plant, result, kind="inf", inputs=None, outputs=None):
        p = lmisyn.load_plant(plant)
        B, C = np.hstack([p.B1, p.B2]), np.vstack([p.C1, p.C2])
        D = np.block([[p.D11, p.D12], [p.D21, p.D22]])
        whole = control.ss(p.A, B, C, D, p.dt or 0)
        loop = whole.lft(result.controller.to_control(), nu=p.ncon, ny=p.nmeas)
        assert (np.abs(loop.poles()).max() < 1) if p.dt else (loop.poles().real.max() < 0)
        loop = loop[outputs or slice(None), inputs or slice(None)]
        return control.linfnorm(loop)[0] if kind == "inf" else control.norm(loop, 2, tol=1e-10)

    return norm
