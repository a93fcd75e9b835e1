"""The plant and the options, as every tuning method needs them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.iterative.recipes.pairing import best_pairings, interaction_array
from lmisyn.problems.errors import InputError, number
from lmisyn.problems.io import PlantLike, load_plant
from lmisyn.problems.models.process import Process
from lmisyn.problems.options import as_pairing
from lmisyn.verify.numeric.process.systems import MAX_SIDE, MAX_STATES

Pairing = str | Sequence[int]


def load_process(source: PlantLike) -> Process:
    """The continuous part from u to y of a plant from any source."""
    process = Process(load_plant(source))
    if max(process.shape) > MAX_SIDE or process.order > MAX_STATES:
        raise InputError(f"tuning takes up to {MAX_SIDE} loops and {MAX_STATES} poles")
    return process


def paired_inputs(process: Process, pairing: Pairing) -> tuple[list[int], list[str]]:
    """The input for each output, and notes on it. ``auto`` takes the least interaction."""
    outputs, inputs = process.shape
    if not isinstance(pairing, str):
        return as_pairing(pairing, outputs, inputs), []
    if pairing != "auto":
        raise InputError(f"pairing must be 'auto' or an input for each output, not {pairing!r}")
    if outputs != inputs:
        raise InputError("the plant is not square, so give pairing: an input for each output")
    try:
        gain = process.steady_gain()
        [best] = best_pairings(gain, interaction_array(gain), 1)
    except (ValueError, np.linalg.LinAlgError):
        note = "No pairing has positive relative gains; the diagonal is used."
        return list(range(outputs)), [note]
    moved = [f"Outputs are paired with inputs {best} (from 0), which interact least."]
    return best, moved if best != sorted(best) else []


def filter_time(tau: float | None) -> float | None:
    """The derivative filter's time constant; None, or zero, for an ideal derivative."""
    return None if tau is None else number("tau", tau, at_least=0) or None


def for_each_loop(name: str, value: ArrayLike, loops: int, **limits: float) -> list[float]:
    """One number for all loops, or one for each, as a list."""
    given = np.atleast_1d(np.array(value, dtype=object))
    if len(given) not in (1, loops):
        raise InputError(f"{name} takes one number, or one for each of the {loops} loops")
    return [number(name, item, **limits) for item in given] * (loops // len(given))
