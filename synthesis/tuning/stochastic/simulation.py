"""Try a law on a plant under noise: by Monte Carlo, or by its exact covariance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.iterative.recipes.stochastic.laws import Law
from lmisyn.iterative.recipes.stochastic.noisy_loop import (
    Advance,
    Measure,
    NoisyLoop,
    Prediction,
    Simulation,
)
from lmisyn.problems.arrays import Matrix, as_array, per_channel
from lmisyn.problems.errors import InputError, integer
from lmisyn.problems.io.plants import VaryingPlant, load_sampled
from lmisyn.problems.models.noisy_plant import Noise

from .laws import Covariance

_MAX_RUNS = 10**6


@dataclass(frozen=True)
class NonlinearPlant:
    """x(k+1) = advance(k, x, u) and y(k) = measure(k, x), with ``states`` entries in x.

    Both functions get all runs at once: x, u and y have one row a channel and one column a run,
    so ``x[0]`` is the first state and ``A @ x`` works as usual.
    """

    advance: Advance
    measure: Measure
    states: int


class Noises(TypedDict, total=False):
    """The covariances that ``simulate`` and ``predict`` take."""

    measurement_noise: Covariance
    process_noise: Covariance
    input_noise: Covariance
    drift: Covariance
    reference_drift: Covariance
    sensor_drift: Covariance
    state_spread: Covariance
    input_spread: Covariance


def simulate(
    plant: VaryingPlant | NonlinearPlant,
    law: Law,
    *,
    steps: int,
    dt: float | None = None,
    reference: ArrayLike | Callable[[int], ArrayLike] = 0.0,
    initial_state: ArrayLike = 0.0,
    initial_input: ArrayLike = 0.0,
    runs: int = 1,
    keep: int = 1,
    seed: int = 0,
    **noise: Unpack[Noises],
) -> Simulation:
    """Run ``law`` on ``plant`` under Gaussian noise, many times at once.

    Args:
        plant: A plant, a function of the sample number k that returns one, or a
            ``NonlinearPlant``. It need not be the plant that the law was made for.
        law: The law.
        steps: The number of samples.
        dt: The period at which to sample a continuous plant.
        reference: r: a constant, an array with one row a sample, or a function of k.
        initial_state: The mean of x(0).
        initial_input: u(0).
        runs: The number of independent runs.
        keep: The number of runs whose trajectories are returned.
        seed: The same seed gives the same noise.
        **noise: Covariances, zero by default, each a number, a diagonal, a matrix or a function
            of k. White: ``measurement_noise``, ``process_noise``, ``input_noise``. One step of a
            random walk: ``drift`` (a load on the input), ``reference_drift``, ``sensor_drift``.
            Initial values: ``state_spread``, ``input_spread`` (of the load).
    """
    loop = _noisy_loop(plant, law, steps, dt, noise)
    return loop.simulate(
        _tabulate_reference(reference, steps, law.shape[2]),
        per_channel("initial_state", initial_state, loop.states),
        per_channel("initial_input", initial_input, law.shape[1]),
        integer("runs", runs, at_least=1, at_most=_MAX_RUNS),
        integer("keep", keep),
        integer("seed", seed),
    )


def predict(
    plant: VaryingPlant, law: Law, *, steps: int, dt: float | None = None, **noise: Unpack[Noises]
) -> Prediction:
    """The exact covariances of a linear loop at each sample, with no sampling error.

    ``plant``, ``law``, ``steps``, ``dt`` and ``noise`` are as for ``simulate``.
    """
    loop = _noisy_loop(plant, law, steps, dt, noise)
    if isinstance(plant, NonlinearPlant) or law.saturation is not None:
        raise InputError("the exact covariance needs a linear plant and no saturation; simulate")
    return loop.predict()


def _noisy_loop(
    plant: VaryingPlant | NonlinearPlant, law: Law, steps: int, dt: float | None, given: Noises
) -> NoisyLoop:
    if not isinstance(law, Law):
        raise InputError(f"law must be a Law, such as a result's .law, not {type(law).__name__}")
    gains, (_, inputs, outputs) = law.schedule(steps), law.shape
    if isinstance(plant, NonlinearPlant):
        if dt is not None:
            raise InputError("dt does not apply to a NonlinearPlant, which is sampled already")
        states = integer("states", plant.states, at_least=1)
        advance = _shaped("advance", plant.advance, states)
        measure = _shaped("measure", plant.measure, outputs)
    else:
        model = load_sampled(plant, dt)
        if (model.first.ncon, model.first.nmeas) != (inputs, outputs):
            raise InputError(
                f"the law has {inputs} inputs and {outputs} outputs, "
                f"but the plant has {model.first.ncon} and {model.first.nmeas}"
            )
        G, states = [model.at(k) for k in range(steps)], model.first.states
        advance, measure = (lambda k, x, u: G[k].A @ x + G[k].B2 @ u), (lambda k, x: G[k].C2 @ x)
    noise = Noise({"states": states, "inputs": inputs, "outputs": outputs}, given)
    samples = [noise.at(k) for k in range(steps if noise.varies else 1)]
    stacks = {name: np.array([sample[name] for sample in samples]) for name in given}
    return NoisyLoop(advance, measure, states, gains, stacks, law.saturation)


def _tabulate_reference(
    reference: ArrayLike | Callable[[int], ArrayLike], steps: int, outputs: int
) -> Matrix:
    if callable(reference):
        return np.array([per_channel("reference", reference(k), outputs) for k in range(steps)])
    try:
        table = np.asarray(reference, dtype=float)
    except (TypeError, ValueError):
        table = as_array("reference", reference)  # names the fault
    if table.shape == (steps,) and outputs == 1:
        table = table[:, None]
    if table.shape not in ((), (1,), (outputs,), (steps, outputs)):
        raise InputError(f"reference must be constant or {steps} x {outputs}, not {table.shape}")
    if not np.isfinite(table).all():
        raise InputError("reference has NaN or infinite entries")
    return np.broadcast_to(table, (steps, outputs))


def _shaped(name: str, function: Callable[..., ArrayLike], rows: int) -> Callable[..., Matrix]:
    """``function``, refusing a result of the wrong shape, which NumPy would broadcast silently."""

    def checked(k: int, x: Matrix, *inputs: Matrix) -> Matrix:
        value = np.array(function(k, x, *inputs), dtype=float, ndmin=2)
        if value.shape != (rows, x.shape[1]):
            raise InputError(
                f"{name} must return one row a channel and one column a run, "
                f"{rows} x {x.shape[1]}, not {value.shape}"
            )
        return value

    return checked
