"""The equilibrium of Shimizu and Tamura's set-point extension (section VI)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.problems.arrays import Matrix, per_channel
from lmisyn.problems.errors import InputError
from lmisyn.problems.models.plant import Plant

_RANK, _SOLVED = 1e-13, 1e-9  # relative: a singular value that counts, a residual that does not


class SetPoint(NamedTuple):
    """An equilibrium: the ``output`` r, its ``state``, and the ``input`` m that holds it there."""

    output: Matrix
    state: Matrix
    input: Matrix


def equilibrium(plant: Plant, output: ArrayLike) -> SetPoint:
    """Solve A x + B m = 0 and C x = ``output``; the smallest solution if there are several."""
    r = per_channel("set_point", output, plant.nmeas)
    system = np.block([[plant.A, plant.B2], [plant.C2, plant.D22]])
    rows = np.abs(system).max(axis=1)
    rows[rows == 0] = 1
    system, target = system / rows[:, None], np.append(np.zeros(plant.states), r) / rows
    columns = np.abs(system).max(axis=0)
    columns[columns == 0] = 1
    point = np.linalg.lstsq(system / columns, target, rcond=_RANK)[0] / columns
    point += np.linalg.lstsq(system / columns, target - system @ point, rcond=_RANK)[0] / columns
    if np.abs(system @ point - target).max() > _SOLVED * np.abs(target).max():
        cause = "more outputs than inputs" if plant.nmeas > plant.ncon else "a zero at s = 0"
        raise InputError(f"no equilibrium has the output {r.tolist()}: the plant has {cause}")
    return SetPoint(r, point[: plant.states], point[plant.states :])
