"""The steady-state gain on which pairing rests, and the assumptions behind it."""

import numpy as np

from lmisyn.verify.documents.fields import Document, FormatError, Matrix
from lmisyn.verify.numeric.process.systems import StateSpace, Transfer, read_process

_LARGEST_RELATIVE_GAIN = 1e9


def steady_gain(plant: Document) -> Matrix:
    """G(0) of a square, stable plant that is regular at steady state; otherwise ``FormatError``.

    Integrators are factored out of whole rows or columns, which changes no interaction measure.
    """
    sampled = bool(plant.get("dt"))
    with np.errstate(all="ignore"):
        process = read_process(plant if "G" in plant else {**plant, "dt": None})
        outputs, inputs = process.delays.shape
        if outputs != inputs:
            raise FormatError(
                f"pairing needs a square plant, but this is {outputs} x {inputs} (outputs x inputs)"
            )
        poles = process.poles
        if isinstance(process, Transfer):
            poles, gains = poles[poles != 0], _without_integrators(process)
        else:
            gains = [_at_rest(process, sampled)]
        growth = np.abs(poles) - 1 if sampled else poles.real
        if (growth >= -1e-14 * np.abs(poles).max(initial=0)).any():
            raise FormatError(
                f"the pairing rules need a stable plant, but this has a pole at "
                f"{np.real_if_close(poles[np.argmax(growth)]):.4g}; integrators are accepted "
                "only in a transfer matrix"
            )
        for gain in gains:
            if _is_regular(gain):
                return gain
    raise FormatError(
        "the steady-state gain is singular, so no pairing can control all outputs independently"
    )


def balanced(gain: Matrix) -> Matrix:
    """``gain`` in units, all powers of two, that make each row and column about unit size."""
    for axis in (1, 0) * 3:
        gain = np.ldexp(gain, -np.frexp(np.abs(gain).max(axis=axis, keepdims=True))[1])
    return gain


def _is_regular(gain: Matrix) -> bool:
    G = balanced(gain)
    try:
        return bool(np.abs(G * np.linalg.inv(G).T).max() < _LARGEST_RELATIVE_GAIN)
    except np.linalg.LinAlgError:
        return False


def _at_rest(process: StateSpace, sampled: bool) -> Matrix:
    """The steady-state gain, with zero where only rounding is left of a cancellation."""
    moving = [-1.0] if sampled else 1j * np.abs(process.poles)
    gain, *others = process.rational(np.r_[complex(sampled), moving])
    return np.where(np.abs(gain) < 1e-13 * np.abs(others).max(axis=0), 0.0, gain.real)


def _without_integrators(process: Transfer) -> list[Matrix]:
    """The limits at s = 0 with the highest power of 1/s taken from each row, or each column."""
    terms = []
    for num, den, _ in process.elements:
        top, bottom = np.trim_zeros(num, "b"), np.trim_zeros(den, "b")
        power = len(den) - len(bottom) - len(num) + len(top)
        terms.append((top[-1] / bottom[-1], power) if len(top) and power >= 0 else (0, 0))
    gain, powers = np.transpose(terms).reshape(2, *process.delays.shape)
    return [np.where(powers == powers.max(axis, keepdims=True), gain, 0.0) for axis in (1, 0)]
