"""The tuning rules for law (22) of Saab et al. (2020), for when a model is at hand."""

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.models.plant import Plant

from .constant_gains import radius

_FACTORS = 0.5 ** np.arange(1, 30, 0.5)  # the β that are tried
_STABLE = 1 - 1e-12  # a larger modulus may be a rounded 1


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
    if np.abs(np.linalg.eigvals(A)).max() < _STABLE:
        responses["G(1)"] = C @ np.linalg.solve(np.eye(len(A)) - A, B)
    for name, response in responses.items():
        inverse = np.linalg.pinv(response)
        gains = np.array([gamma * inverse, -inverse])
        radii = {b: [radius(plant, mu * b * gains) for mu in (1, 2, floor)] for b in _FACTORS}
        if safe := [beta for beta in _FACTORS if max(radii[beta]) < _STABLE]:
            beta = min(safe, key=lambda beta: radii[beta][0])
            return beta * inverse, f"{beta:.3g} times the pseudo-inverse of {name}"
    return None
