"""Seeded simulation of a sampled loop under noise, with all runs advanced together."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from lmisyn.verify.documents.fields import Matrix

# (k, x, u) -> x(k+1) and (k, x) -> y(k). Signals have one row a channel and one column a run.
Advance = Callable[[int, Matrix, Matrix], Matrix]
Measure = Callable[[int, Matrix], Matrix]


@dataclass(frozen=True)
class Simulation:
    """Statistics of the tracking error r − y, without sensor noise, and the first few runs.

    ``mean`` is (steps, outputs) and ``covariance``, about that mean, (steps, outputs, outputs).
    ``errors``, ``states`` and ``inputs`` are (kept runs, steps, channels).
    """

    runs: int
    mean: Matrix
    covariance: Matrix
    errors: Matrix
    states: Matrix
    inputs: Matrix

    @property
    def standard_error(self) -> Matrix:
        """The sampling error of each entry of ``covariance``, if the errors are Gaussian."""
        variances = np.diagonal(self.covariance, axis1=1, axis2=2)
        spread = variances[:, :, None] * variances[:, None, :] + self.covariance**2
        return np.sqrt(spread / max(self.runs - 1, 1))


def monte_carlo(
    advance: Advance,
    measure: Measure,
    gains: Matrix,
    noise: Mapping[str, Matrix],
    *,
    reference: Matrix,
    initial_state: Matrix,
    initial_input: Matrix,
    saturation: Matrix | None = None,
    runs: int = 1,
    keep: int = 1,
    seed: int = 0,
) -> Simulation:
    """Run u(k+1) = sat(u(k) + Σᵢ gains[k, i] e(k+1−i)) for as many samples as ``gains`` has.

    ``reference`` is (steps, outputs). ``noise`` maps a source's name to its covariance, or to a
    stack of one for each sample. ``drift`` and ``input_spread`` are a load added to the input.
    """
    steps, terms, inputs, outputs = gains.shape
    draw = _Gaussian(noise, steps, runs, seed)
    limit = np.inf if saturation is None else saturation[:, None]
    stacked_gains = gains.swapaxes(1, 2).reshape(steps, inputs, terms * outputs)

    x = np.tile(initial_state[:, None], runs) + draw("state_spread", 0)
    u = np.clip(np.tile(initial_input[:, None], runs), -limit, limit)
    load = draw("input_spread", 0)
    wander: Matrix | float = 0.0
    bias: Matrix | float = 0.0
    recent = np.zeros((terms * outputs, runs))

    keep = min(keep, runs)
    mean, covariance = np.empty((steps, outputs)), np.empty((steps, outputs, outputs))
    kept = [np.empty((keep, steps, size)) for size in (outputs, len(x), inputs)]
    with np.errstate(over="ignore", invalid="ignore"):  # a diverging loop shows as inf or NaN
        for k in range(steps):
            error = reference[k, :, None] + wander - measure(k, x)
            measured = error - bias - draw("measurement_noise", k)
            recent = np.concatenate([measured, recent[:-outputs]])
            if k:
                u = np.clip(u + stacked_gains[k - 1] @ recent, -limit, limit)

            mean[k] = error.mean(axis=1)
            centred = error - mean[k, :, None]
            covariance[k] = centred @ centred.T / max(runs - 1, 1)
            for record, signal in zip(kept, (error, x, u), strict=True):
                record[:, k] = signal[:, :keep].T

            x = advance(k, x, u + load + draw("input_noise", k)) + draw("process_noise", k)
            load = load + draw("drift", k)
            wander = wander + draw("reference_drift", k)
            bias = bias + draw("sensor_drift", k)
    return Simulation(runs, mean, covariance, *kept)


class _Gaussian:
    """Zero-mean samples of each named source. A source that is absent or zero costs nothing."""

    def __init__(self, noise: Mapping[str, Matrix], steps: int, runs: int, seed: int) -> None:
        self._random, self._runs = np.random.default_rng(seed), runs
        self._roots = {}
        for name, covariance in noise.items():
            if covariance.any():
                scale = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))[..., None]
                divisor = np.where(scale > 0, scale, 1)
                values, vectors = np.linalg.eigh(covariance / divisor / divisor.swapaxes(-1, -2))
                root = scale * vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
                self._roots[name] = np.broadcast_to(root, (steps, *root.shape[-2:]))

    def __call__(self, name: str, k: int) -> Matrix | float:
        if name not in self._roots:
            return 0.0
        root = self._roots[name][k]
        return root @ self._random.standard_normal((len(root), self._runs))
