"""The plant and the options, as every tuning method needs them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from lmisyn.iterative.recipes.pairing import best_pairings, interaction_array
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError, number
from lmisyn.problems.io import load_plant
from lmisyn.problems.models.plant import Plant
from lmisyn.problems.models.transfer import TransferMatrix
from lmisyn.problems.options import as_pairing
from lmisyn.verify.numeric.process.systems import MAX_SIDE, MAX_STATES


class Process:
    """The continuous part from u to y of a plant from any source."""

    def __init__(self, source: Any) -> None:
        self.model = load_plant(source)
        if isinstance(self.model, Plant):
            self.document, self.model = _from_u_to_y(self.model)
            self.shape = self.model.nmeas, self.model.ncon
            self.poles = np.linalg.eigvals(self.model.A)
            self.delays = np.zeros(self.shape)
        else:
            self.document = self.model.to_dict()
            self.shape, self.delays = self.model.shape, self.model.delays
            self.poles = np.concatenate([g.poles for row in self.model.elements for g in row])
        if max(self.shape) > MAX_SIDE or len(self.poles) > MAX_STATES:
            raise InputError(f"tuning takes up to {MAX_SIDE} loops and {MAX_STATES} poles")
        rates = np.append(np.abs(self.poles), 1 / self.delays[self.delays > 0])
        self.integrating = bool((np.abs(self.poles) <= 1e-13 * rates.max(initial=0)).any())
        self.stable = not self.integrating and all(self.poles.real < -1e-9 * np.abs(self.poles))
        self.rates = rates[rates > 1e-13 * rates.max()] if rates.any() else np.ones(1)

    def __call__(self, s: Matrix) -> Matrix:
        """The values at the complex points ``s``, along the first axis."""
        plant = self.model
        if isinstance(plant, TransferMatrix):
            return plant(s)
        identity = np.eye(plant.states)
        pieces = np.array_split(s[:, None, None], 1 + s.size * plant.states**2 // 10**6)
        states = [np.linalg.solve(z * identity - plant.A, plant.B2[None]) for z in pieces]
        return plant.C2 @ np.concatenate(states) + plant.D22

    @cached_property
    def low_frequency_gain(self) -> Matrix:
        """G(0) or, if that is infinite, G at a real s below the plant's rates."""
        return self(np.array([0.1 * self.rates.min() * self.integrating + 0j]))[0].real

    def paired(self, pairing: Any) -> tuple[list[int], list[str]]:
        """The input for each output, and notes on it. ``auto`` takes the least interaction."""
        outputs, inputs = self.shape
        if not isinstance(pairing, str):
            return as_pairing(pairing, outputs, inputs), []
        if pairing != "auto":
            raise InputError(f"pairing must be 'auto' or an input for each output, not {pairing!r}")
        if outputs != inputs:
            raise InputError("the plant is not square, so give pairing: an input for each output")
        try:
            gain = self.low_frequency_gain
            [best] = best_pairings(gain, interaction_array(gain), 1)
        except (ValueError, np.linalg.LinAlgError):
            return list(range(outputs)), [
                "No pairing has positive relative gains; the diagonal is used."
            ]
        moved = [f"Outputs are paired with inputs {best} (from 0), which interact least."]
        return best, moved if best != sorted(best) else []

    def columns(self, inputs: Sequence[int]) -> TransferMatrix:
        """The transfer matrix from these inputs, in this order."""
        G = self.model
        G = G if isinstance(G, TransferMatrix) else TransferMatrix.from_plant(G)
        return TransferMatrix([[row[k] for k in inputs] for row in G.elements])


def _from_u_to_y(plant: Plant) -> tuple[dict[str, Any], Plant]:
    """The plant for the result's file, and the same without E."""
    if plant.dt is not None:
        raise InputError("this method needs a continuous plant; design takes sampled ones")
    A, B = plant.A, plant.B2
    document = Plant(A, B, plant.C2, plant.D22, E=plant.E).to_dict()
    if plant.E is not None:
        if np.linalg.matrix_rank(plant.E) < plant.states:
            raise InputError("this method needs an invertible E; design takes descriptor plants")
        A, B = np.linalg.solve(plant.E, A), np.linalg.solve(plant.E, B)
    return document, Plant(A, B, plant.C2, plant.D22)


def filter_time(tau: Any) -> float | None:
    """The derivative filter's time constant; None, or zero, for an ideal derivative."""
    return None if tau is None else number("tau", tau, at_least=0) or None


def for_each_loop(name: str, value: Any, loops: int, **limits: float) -> list[Any]:
    """One number for all loops, or one for each, as a list. None stays None."""
    if value is None:
        return [None] * loops
    given = np.atleast_1d(np.array(value, dtype=object))
    if len(given) not in (1, loops):
        raise InputError(f"{name} takes one number, or one for each of the {loops} loops")
    return [number(name, item, **limits) for item in given] * (loops // len(given))
