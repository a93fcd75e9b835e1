"""Try a law on a plant under noise: by Monte Carlo, or by its exact covariance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmisyn.iterative.recipes.stochastic.laws import Law
from lmisyn.problems.arrays import Matrix, as_array
from lmisyn.problems.conditions import per_channel
from lmisyn.problems.errors import InputError, integer
from lmisyn.problems.models.noisy_plant import Noise, SampledModel
from lmisyn.verify.numeric.covariance import Prediction, exact_covariance
from lmisyn.verify.numeric.monte_carlo import Advance, Measure, Simulation, monte_carlo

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


def simulate(
    plant: Any,
    law: Law,
    *,
    steps: int,
    dt: float | None = None,
    reference: Any = 0.0,
    initial_state: Any = 0.0,
    initial_input: Any = 0.0,
    runs: int = 1,
    keep: int = 1,
    seed: int = 0,
    **noise: Any,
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
    gains = _schedule(law, steps)
    _, inputs, outputs = law.shape
    if isinstance(plant, NonlinearPlant):
        if dt is not None:
            raise InputError("dt does not apply to a NonlinearPlant, which is sampled already")
        states = integer("states", plant.states, at_least=1)
        advance = _shaped("advance", plant.advance, states)
        measure = _shaped("measure", plant.measure, outputs)
    else:
        A, B, C = _tabulate_plant(plant, dt, law, steps)
        states = A.shape[-1]
        advance, measure = (lambda k, x, u: A[k] @ x + B[k] @ u), (lambda k, x: C[k] @ x)
    return monte_carlo(
        advance,
        measure,
        gains,
        _tabulate_noise(noise, states, law, steps),
        reference=_tabulate_reference(reference, steps, outputs),
        initial_state=per_channel("initial_state", initial_state, states),
        initial_input=per_channel("initial_input", initial_input, inputs),
        saturation=law.saturation,
        runs=integer("runs", runs, at_least=1, at_most=_MAX_RUNS),
        keep=integer("keep", keep),
        seed=integer("seed", seed),
    )


def predict(
    plant: Any, law: Law, *, steps: int, dt: float | None = None, **noise: Any
) -> Prediction:
    """The exact covariances of a linear loop at each sample, with no sampling error.

    ``plant``, ``law``, ``steps``, ``dt`` and ``noise`` are as for ``simulate``.
    """
    gains = _schedule(law, steps)
    if isinstance(plant, NonlinearPlant) or law.saturation is not None:
        raise InputError("the exact covariance needs a linear plant and no saturation; simulate")
    A, B, C = _tabulate_plant(plant, dt, law, steps)
    return exact_covariance(A, B, C, gains, _tabulate_noise(noise, A.shape[-1], law, steps))


def _schedule(law: Law, steps: int) -> Matrix:
    if not isinstance(law, Law):
        raise InputError(f"law must be a Law, such as a result's .law, not {type(law).__name__}")
    return law.schedule(steps)


def _tabulate_plant(source: Any, dt: float | None, law: Law, steps: int) -> list[Matrix]:
    model = SampledModel(source, dt)
    if (model.first.ncon, model.first.nmeas) != law.shape[1:]:
        raise InputError(
            f"the law has {law.shape[1]} inputs and {law.shape[2]} outputs, "
            f"but the plant has {model.first.ncon} and {model.first.nmeas}"
        )
    plants = [model.at(k) for k in range(steps if model.varies else 1)]
    stacks = (np.array([getattr(plant, name) for plant in plants]) for name in ("A", "B2", "C2"))
    return [np.broadcast_to(stack, (steps, *stack.shape[1:])) for stack in stacks]


def _tabulate_noise(given: dict[str, Any], states: int, law: Law, steps: int) -> dict[str, Matrix]:
    noise = Noise({"states": states, "inputs": law.shape[1], "outputs": law.shape[2]}, **given)
    samples = [noise.at(k) for k in range(steps if noise.varies else 1)]
    return {name: np.array([sample[name] for sample in samples]) for name in given}


def _tabulate_reference(reference: Any, steps: int, outputs: int) -> Matrix:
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


def _shaped(name: str, function: Callable[..., Any], rows: int) -> Callable[..., Matrix]:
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
