"""The assumptions behind pairing, and the steady-state gain from the plant's response."""

import numpy as np

from lmisyn.verify.documents.fields import Document, FormatError, Matrix
from lmisyn.verify.numeric.process.systems import StateSpace, Transfer, read_process

_ON_THE_EDGE = 1e-14  # of the fastest pole: the rounding error of an eigenvalue


def stable_process(plant: Document) -> StateSpace | Transfer:
    """The plant, if it is square and stable but for the integrators of a transfer matrix."""
    process = read_process(plant if "G" in plant else {**plant, "dt": None})
    outputs, inputs = process.delays.shape
    if outputs != inputs:
        raise FormatError(
            f"pairing needs a square plant, but this is {outputs} x {inputs} (outputs x inputs)"
        )
    poles = process.poles[process.poles != 0] if isinstance(process, Transfer) else process.poles
    growth = np.abs(poles) - 1 if plant.get("dt") else poles.real
    if (growth >= -_ON_THE_EDGE * np.abs(poles).max(initial=0)).any():
        raise FormatError(
            f"the pairing rules need a stable plant, but this has a pole at "
            f"{np.real_if_close(poles[np.argmax(growth)]):.4g}"
            f"{', within rounding error of the edge' * bool(growth.max() < 0)}; "
            "integrators are accepted only in a transfer matrix"
        )
    return process


def steady_gains(plant: Document) -> list[Matrix]:
    """G(0); for a transfer matrix, with the most integrators of each row, or column, taken out."""
    process = stable_process(plant)
    if not isinstance(process, Transfer):
        return [process.rational(np.array([complex(bool(plant.get("dt")))]))[0].real]
    terms = []
    for num, den, _ in process.elements:
        top, bottom = np.trim_zeros(num, "b"), np.trim_zeros(den, "b")
        power = len(den) - len(bottom) - len(num) + len(top)
        terms.append((top[-1] / bottom[-1], power) if len(top) and power >= 0 else (0, 0))
    gain, powers = np.transpose(terms).reshape(2, *process.delays.shape)
    return [np.where(powers == powers.max(axis, keepdims=True), gain, 0.0) for axis in (1, 0)]
