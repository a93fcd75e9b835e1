"""The tuning rules for law (22) of Saab et al. (2020), for when a model is at hand."""

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.models.plant import Plant

_FACTORS = 0.5 ** np.arange(1, 30, 0.5)


def suggested_gamma(dt: float) -> float:
    """γ = 1 + dt (Remark 2), capped at the paper's own 1.1, since γ must stay far below 2."""
    return 1 + min(dt, 0.1)


def suggested_gain(plant: Plant, gamma: float, floor: float) -> tuple[Matrix, str] | None:
    """K = β (CB)⁺ with the β that gives the fastest loop, and the rule in words.

    The loop must also be stable at twice the gain and at ``floor`` times the gain. Where no β
    will do, as with an odd number of unstable zeros, the inverse of the steady-state gain is tried.
    """
    A, B, C = plant.A, plant.B2, plant.C2
    responses = {"CB": C @ B}
    if np.abs(np.linalg.eigvals(A)).max() < 1 - 1e-12:
        responses["G(1)"] = C @ np.linalg.solve(np.eye(len(A)) - A, B)
    for name, response in responses.items():
        inverse = np.linalg.pinv(response)
        safe = [
            beta
            for beta in _FACTORS
            if all(radius(plant, mu * beta * inverse, gamma) < 1 - 1e-12 for mu in (2, 1, floor))
        ]
        if safe:
            beta = min(safe, key=lambda beta: radius(plant, beta * inverse, gamma))
            return beta * inverse, f"{beta:.3g} times the pseudo-inverse of {name}"
    return None


def radius(plant: Plant, K: Matrix, gamma: float) -> float:
    """The spectral radius of the loop under a constant gain, with as few sums as it needs."""
    A, B, C = plant.A, plant.B2, plant.C2
    sums = np.eye(min(K.shape))
    out_of, into = (K, sums) if plant.nmeas <= plant.ncon else (sums, K)
    loop = np.block([[A - gamma * B @ K @ C, B @ out_of], [(1 - gamma) * into @ C, sums]])
    return float(np.abs(np.linalg.eigvals(loop)).max())
