"""The loop under constant gains [K1, K2] or [K1, K2, K3]: its poles and its settled error."""

import warnings
from collections.abc import Mapping

import numpy as np
from scipy.linalg import matrix_balance, solve_discrete_lyapunov

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.models.plant import Plant


def radius(plant: Plant, gains: Matrix) -> float:
    """The largest modulus of a pole."""
    return float(np.abs(np.linalg.eigvals(_closed(plant, gains)[0])).max())


def settled_covariance(plant: Plant, gains: Matrix, noise: Mapping[str, Matrix]) -> Matrix | None:
    """The covariance at which r − C x settles in a stable loop, or None if it grows for ever."""
    if plant.nmeas > plant.ncon and np.any(noise.get("reference_drift", 0)):
        return None
    loop, sensor = _closed(plant, gains)
    state = np.eye(len(loop), plant.states)
    # A random walk moves the equilibrium, and the state lags behind by the walk's white steps.
    lags = np.linalg.inv(np.eye(len(loop)) - loop)
    entries = {"measurement_noise": sensor, "reference_drift": lags @ sensor}
    entries |= {"process_noise": state, "input_noise": state @ plant.B2}
    entries |= {"drift": lags @ state @ plant.B2}
    W = sum(entries[name] @ M @ entries[name].T for name, M in noise.items())
    loop, (scale, _) = matrix_balance(loop, permute=False, separate=True)
    with warnings.catch_warnings(action="ignore"):  # the checker judges the accuracy
        P = solve_discrete_lyapunov(loop, W / scale / scale[:, None], "bilinear")
    output = plant.C2 @ state.T * scale
    return output @ (P + P.T) @ output.T / 2


def _closed(plant: Plant, gains: Matrix) -> tuple[Matrix, Matrix]:
    """The loop's matrix and its input for r, under u = K1 e + S Σ e(j < k) − K3 e(k−1).

    S is the sum of the gains. Summing on its narrower side avoids idle poles at 1.
    """
    (q, p), total = gains[0].shape, gains.sum(axis=0)
    out_of, into = (total, np.eye(p)) if p <= q else (np.eye(q), total)
    held = [out_of, *-gains[2:]]
    entry = np.vstack([plant.B2 @ gains[0], into, *(np.eye(p) for _ in gains[2:])])
    loop = np.diag(np.isin(np.arange(len(entry)) - plant.states, range(len(into))) * 1.0)
    loop[: plant.states] = np.hstack([plant.A, plant.B2 @ np.hstack(held)])
    loop[:, : plant.states] -= entry @ plant.C2
    return loop, entry
