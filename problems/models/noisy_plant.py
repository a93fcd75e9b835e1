"""A sampled plant and its noise, either of which may vary from sample to sample::

x(k+1) = A(k) x(k) + B(k) u(k) + w(k)
  y(k) = C(k) x(k) + v(k)
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import expm

from lmisyn.problems.arrays import MAX_MAGNITUDE, Matrix
from lmisyn.problems.conditions import as_covariance, unit_free_rank
from lmisyn.problems.errors import InputError, number, suggestion

from .plant import Plant

_STABLE = 1 - 1e-14  # a larger modulus may be a rounded 1

# The signal that each source of noise is added to. A drift is a random walk, given by the
# covariance of one step; a spread is the covariance of an initial value.
NOISE_SIZES = {
    "measurement_noise": "outputs",
    "process_noise": "states",
    "input_noise": "inputs",
    "drift": "inputs",
    "reference_drift": "outputs",
    "sensor_drift": "outputs",
    "state_spread": "states",
    "input_spread": "inputs",
}


class SampledModel:
    """The plant at each sample number k, held every ``dt`` if it is continuous."""

    def __init__(
        self, source: Callable[[int], Plant], dt: float | None, varies: bool = False
    ) -> None:
        self._source, self._dt, self.varies = source, dt, varies
        self.first = _sampled(source(0), dt)
        self.sizes = _sizes(self.first)

    def at(self, k: int) -> Plant:
        """The plant at sample k. Before the first sample it is taken to be constant."""
        if k <= 0 or not self.varies:
            return self.first
        plant = _sampled(self._source(k), self._dt)
        if _sizes(plant) != self.sizes:
            raise InputError(f"the plant changes size at sample {k}: {self.first}, then {plant}")
        return plant


class Noise:
    """Covariances named as in ``NOISE_SIZES``, each constant or a function of the sample number."""

    def __init__(
        self, sizes: dict[str, int], given: Mapping[str, object], definite: str = ""
    ) -> None:
        for name in given.keys() - NOISE_SIZES.keys():
            raise InputError(f"unknown noise {name!r}; {suggestion(name, NOISE_SIZES)}")
        self.varies = any(callable(value) for value in given.values())
        self._sources = {
            name: over_time(name, value, sizes[NOISE_SIZES[name]], definite=name == definite)
            for name, value in given.items()
        }

    def at(self, k: int) -> dict[str, Matrix]:
        """Each covariance at sample k."""
        return {name: source(max(k, 0)) for name, source in self._sources.items()}


def over_time(name: str, value: Any, size: int, definite: bool = False) -> Callable[[int], Matrix]:
    """A covariance, or a function that returns one, as a checked function of the sample number."""
    if callable(value):
        return lru_cache(4)(lambda k: as_covariance(f"{name}({k})", value(k), size, definite))
    constant = as_covariance(name, value, size, definite)
    return lambda k: constant


def unmet_assumptions(plant: Plant, next_C: Matrix, rank_of: str) -> dict[str, str]:
    """What the papers assume and ``plant`` lacks, in words, by subject.

    The input-error recursions need a stable plant whose C⁺B has full column rank (``rank_of`` is
    "inputs"); the output-error recursion needs only full row rank ("outputs").
    """
    unmet = {}
    needed, side = (plant.ncon, "column") if rank_of == "inputs" else (plant.nmeas, "row")
    rank = unit_free_rank(next_C @ plant.B2)
    if rank < needed:
        unmet["rank"] = f"CB must have full {side} rank, but has rank {rank} for {needed} {rank_of}"
        if rank == min(plant.ncon, plant.nmeas):
            other = "two-gain-output" if rank_of == "inputs" else "two-gain"
            unmet["rank"] += f" (the {other} method suits this shape)"
    radius = np.abs(np.linalg.eigvals(plant.A)).max()
    if rank_of == "inputs" and radius >= _STABLE:
        unmet["stability"] = f"the plant must be stable, but has spectral radius {radius:.6g}"
    return unmet


def _sampled(plant: Plant, dt: float | None) -> Plant:
    dt = None if dt is None else number("dt", dt, above=0)
    if plant.dt is not None:
        if dt not in (None, plant.dt):
            raise InputError(f"dt is {dt:g}, but the plant is already sampled every {plant.dt:g}")
        return plant
    if dt is None:
        raise InputError("the plant is continuous; give the sampling period dt")
    n, q = plant.B2.shape
    with np.errstate(all="ignore"):
        held = expm(np.block([[plant.A, plant.B2], [np.zeros((q, n + q))]]) * dt)
    if not np.abs(held).max() < MAX_MAGNITUDE:
        raise InputError(f"the plant's response overflows within dt = {dt:g}; sample faster")
    return Plant(held[:n, :n], held[:n, n:], plant.C2, dt=dt).annotated(**plant.remarks)


def _sizes(plant: Plant) -> dict[str, int]:
    return {"states": plant.states, "inputs": plant.ncon, "outputs": plant.nmeas}
