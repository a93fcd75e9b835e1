"""Systems of python-control and SciPy, known by their attributes so that neither is imported."""

from typing import Any

import numpy as np

from lmisyn.problems.errors import InputError
from lmisyn.problems.models.plant import Plant
from lmisyn.problems.models.transfer import TransferMatrix


def from_system(system: Any) -> Plant | TransferMatrix | None:
    """``system`` as a plant from u to y, or None if it is not a system."""
    if not hasattr(system, "dt") or hasattr(system, "to_dict"):
        return None
    dt = 1.0 if system.dt is True else system.dt or None  # True: sampled, period not given
    if all(hasattr(system, name) for name in "ABCD"):
        if not np.size(system.A):
            raise InputError("the system is a constant gain, so it has no states")
        return Plant(system.A, system.B, system.C, system.D, dt=dt)
    if hasattr(system, "to_zpk"):  # SciPy: one input, and one denominator for every output
        system = system.to_tf()
        rows = [[{"num": num, "den": system.den}] for num in np.atleast_2d(system.num)]
    elif hasattr(system, "num") and hasattr(system, "den"):
        rows = [
            [{"num": num, "den": den} for num, den in zip(*row, strict=True)]
            for row in zip(system.num, system.den, strict=True)
        ]
    else:
        raise InputError(
            f"a {type(system).__name__} is not a plant; give a linear state-space model or a "
            "transfer function"
        )
    matrix = TransferMatrix(rows)
    return matrix if dt is None else matrix.realise().replace(dt=dt)
