"""A proof is about the realisation of a transfer matrix. Notice when that is not good enough."""

import itertools
from typing import Any

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.models.plant import Plant
from lmisyn.verify.exact.gains.loop import MAX_MAGNITUDE, Loop

_ERROR = 1e-13  # relative, in each entry of the realisation


def without_dust(realised: Plant) -> Plant:
    """Zeros in place of rounding errors so small that the checker would refuse them."""

    def swept(M: Matrix) -> Matrix:
        return np.where(np.abs(M) < min(1 / MAX_MAGNITUDE, _ERROR**2 * np.abs(M).max()), 0.0, M)

    return Plant(swept(realised.A), swept(realised.B2), swept(realised.C2), realised.D22)


def unless_by_rounding(head: dict[str, Any], fields: dict[str, Any], given: bool) -> dict[str, Any]:
    """``fields``, less their proof if it would fail for another rounding of the plant.

    A singular G(0) under integral action is the usual cause: its pole at zero moves either way.
    The nominal gains are tried, and the corners too if the box was ``given``.
    """
    if fields.get("certificate") is None or fields.get("ranges") is None:
        return fields
    points = [tuple(fields["nominal"])]
    if given:
        ranges = zip(fields["ranges"], fields["nominal"], strict=True)
        points += itertools.product(*({*ends[np.isfinite(ends)]} or {k} for ends, k in ranges))
    random, plant = np.random.default_rng(0), head["plant"]
    errors = {key: random.uniform(-_ERROR, _ERROR, np.shape(plant[key])) for key in plant}
    for sign in (-1, 1):
        moved = {key: (plant[key] * (1 + sign * errors[key])).tolist() for key in plant}
        if not all(map(Loop(head | {"plant": moved}).is_stable, points)):
            note = (
                "A pole is so near the imaginary axis that rounding in the realisation of the "
                "transfer matrix decides its side. Is G(0) singular, or an end on the boundary?"
            )
            return {"ranges": fields["ranges"] if given else None, "notes": [note]}
    return fields
