"""The steady-state gain on which pairing rests."""

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.problems.models.plant import Plant
from lmisyn.problems.models.transfer import TransferMatrix

from .interaction import rga

_CANCELLED = 1e-13  # a sum this much smaller than its terms is only their rounding


def steady_gain(model: Plant | TransferMatrix) -> Matrix:
    """G(0) of a square plant, if it is regular.

    Integrators are factored out of whole rows or columns, which changes no interaction measure.
    """
    for gain in [_at_rest(model)] if isinstance(model, Plant) else _without_integrators(model):
        if np.isfinite(rga(gain)).all():
            return gain
    raise InputError(
        "the steady-state gain is singular to working precision, so no pairing can control all "
        "outputs independently"
    )


def _at_rest(plant: Plant) -> Matrix:
    E = np.eye(plant.states) if plant.E is None else plant.E
    pencil = E * (plant.dt is not None) - plant.A
    if (
        np.linalg.slogdet(pencil)[0] == 0
        or (pencil * np.linalg.inv(pencil).T).max() > 1 / _CANCELLED
    ):
        raise InputError("the pairing rules need a stable plant, but this one conserves a quantity")
    states = np.linalg.solve(pencil, plant.B2)
    gain = plant.C2 @ states + plant.D22
    return np.where(np.abs(gain) > _CANCELLED * np.abs(plant.C2) @ np.abs(states), gain, 0.0)


def _without_integrators(G: TransferMatrix) -> list[Matrix]:
    """The limits at s = 0 with the highest power of 1/s taken from each row, or each column."""
    gain, powers = np.zeros((2, *G.shape))
    for at in np.ndindex(G.shape):
        den = np.trim_zeros(G[at].den, "b")
        gain[at], powers[at] = G[at].num[-1] / den[-1], len(G[at].den) - len(den)
    return [np.where(powers == powers.max(axis, keepdims=True), gain, 0.0) for axis in (1, 0)]
