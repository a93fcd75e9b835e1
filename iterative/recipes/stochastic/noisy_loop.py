"""A sampled loop under noise and time-varying gains: simulated, or as its exact covariance.

The controller's memory of past errors is part of the state, so a noise sample that the law uses
at several steps is counted as the one sample that it is.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.conditions import square_root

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


@dataclass(frozen=True)
class Prediction:
    """Covariances, each (steps, channels, channels), of r − C x, of x, and of u plus its load."""

    error: Matrix
    state: Matrix
    input: Matrix


@dataclass(frozen=True)
class NoisyLoop:
    """A plant under u(k+1) = sat(u(k) + Σᵢ gains[k, i] e(k+1−i)), for as long as there are gains.

    ``noise`` maps a source's name to a stack of covariances: one, or one for each sample.
    """

    advance: Advance
    measure: Measure
    states: int
    gains: Matrix
    noise: Mapping[str, Matrix]
    saturation: Matrix | None

    @np.errstate(over="ignore", invalid="ignore")  # a diverging loop shows as inf or NaN
    def simulate(
        self, reference: Matrix, x: Matrix, u: Matrix, runs: int, keep: int, seed: int
    ) -> Simulation:
        """Seeded runs from the state ``x`` and the input ``u``, all advanced together."""
        steps, terms, q, p = self.gains.shape
        random, zero = np.random.default_rng(seed), np.zeros(())
        roots = {name: list(map(square_root, M)) for name, M in self.noise.items() if M.any()}

        def draw(k: int, name: str) -> Matrix:
            if name not in roots:
                return zero
            root = roots[name][k % len(roots[name])]
            return root @ random.standard_normal((len(root), runs))

        x = np.tile(x[:, None], runs) + draw(0, "state_spread")
        past = np.zeros(((terms - 1) * p, runs))
        state = [x, u[:, None], draw(0, "input_spread"), zero, zero, past]
        mean, covariance = np.empty((steps, p)), np.empty((steps, p, p))
        kept = [np.empty((min(keep, runs), steps, size)) for size in (p, self.states, q)]
        for k in range(steps):
            error, following = self._step(k, state, reference[k, :, None], partial(draw, k))
            mean[k] = error.mean(axis=1)
            centred = error - mean[k, :, None]
            covariance[k] = centred @ centred.T / max(runs - 1, 1)
            for record, signal in zip(kept, (error, state[0], following[1]), strict=True):
                record[:, k] = signal[:, :keep].T
            state = following
        return Simulation(runs, mean, covariance, *kept)

    @np.errstate(over="ignore", invalid="ignore")
    def predict(self) -> Prediction:
        """What ``simulate`` estimates, if the plant is linear and nothing saturates."""
        steps, terms, q, p = self.gains.shape
        sizes = [self.states, q, q, p, p, (terms - 1) * p]
        # Each signal is the matrix that forms it from the state and this sample's noise.
        edges = np.cumsum([*sizes, *(M.shape[-1] for M in self.noise.values())])
        signals = np.split(np.eye(edges[-1]), edges[:-1])
        state, sources = (
            signals[: len(sizes)],
            dict(zip(self.noise, signals[len(sizes) :], strict=True)),
        )
        joint, zero, known = np.zeros((edges[-1], edges[-1])), np.zeros(()), sum(sizes)
        for name, signal in (("state_spread", state[0]), ("input_spread", state[2])):
            joint += signal.T @ self.noise[name][0] @ signal if name in self.noise else 0
        records = [np.empty((steps, size, size)) for size in (p, self.states, q)]
        for k in range(steps):
            for M, stop in zip(self.noise.values(), edges[len(sizes) :], strict=True):
                joint[stop - M.shape[1] : stop, stop - M.shape[1] : stop] = M[k % len(M)]
            error, following = self._step(k, state, zero, lambda name: sources.get(name, zero))
            shown = error, state[0], following[1] + state[2]
            for record, signal in zip(records, shown, strict=True):
                record[k] = signal @ joint @ signal.T
            P = (step := np.concatenate(following)) @ joint @ step.T
            joint[:known, :known] = (P + P.T) / 2
        return Prediction(*records)

    def _step(
        self, k: int, state: Sequence[Matrix], reference: Matrix, draw: Callable[[str], Matrix]
    ) -> tuple[Matrix, list[Matrix]]:
        """The true error at sample k, and the state at the next."""
        x, u, load, wander, bias, past = state
        error = reference + wander - self.measure(k, x)
        recent = np.concatenate([error - bias - draw("measurement_noise"), past])
        u = u + np.concatenate(self.gains[k - 1] * (k > 0), axis=1) @ recent
        if self.saturation is not None:
            u = np.clip(u, -self.saturation[:, None], self.saturation[:, None])
        x = self.advance(k, x, u + load + draw("input_noise")) + draw("process_noise")
        walks = load + draw("drift"), wander + draw("reference_drift"), bias + draw("sensor_drift")
        return error, [x, u, *walks, recent[: -len(error)]]
