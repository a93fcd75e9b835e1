"""Saab's laws for a noisy sampled plant, which may vary in time."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.iterative.recipes.stochastic.laws import RecursiveLaw, ScaledLaw
from lmisyn.problems.arrays import Matrix, as_array, as_matrix, per_channel
from lmisyn.problems.conditions import as_covariance
from lmisyn.problems.errors import InputError, integer, number
from lmisyn.problems.io.plants import PlantLike, VaryingPlant, load_sampled
from lmisyn.problems.models.noisy_plant import Noise, SampledModel, over_time

Covariance = ArrayLike | Callable[[int], ArrayLike]

# By default one step of a drift moves the next error by 1 % of the measurement noise's deviation.
_DEFAULT_DRIFT = 1e-4
DRIFTS = {"inputs": "drift", "outputs": "reference_drift"}


def stochastic_pid(
    plant: VaryingPlant,
    *,
    dt: float | None = None,
    measurement_noise: Covariance = 1.0,
    process_noise: Covariance = 0.0,
    input_noise: Covariance = 0.0,
    drift: Covariance | None = None,
    initial_covariance: ArrayLike = 1.0,
) -> RecursiveLaw:
    """The optimal three-gain law of Saab (2016), equations (17–18).

    A covariance is a number, a diagonal or a matrix. The plant, the noises and the drift may each
    be a function of the sample number k.

    Args:
        plant: A stable plant whose CB has full column rank.
        dt: The period at which to sample a continuous plant, with a zero-order hold.
        measurement_noise: R, positive definite.
        process_noise: Q, added to the state.
        input_noise: Process noise that enters through B.
        drift: The covariance of one step of the input that tracks the reference, E[Δu_d Δu_dᵀ].
            More drift gives higher gains, and with none they decay to zero. By default a step
            moves the next output by 1 % of the measurement noise's standard deviation.
        initial_covariance: P(0), for [δu(0); δu(−1); δx(−1)].
    """
    noise = measurement_noise, process_noise, input_noise, drift
    return _recursive_law(load_sampled(plant, dt), 3, "inputs", noise, initial_covariance)


def suboptimal_pid(
    plant: VaryingPlant,
    *,
    dt: float | None = None,
    measurement_noise: Covariance = 1.0,
    drift: Covariance | None = None,
    state_matrix: ArrayLike | Callable[[int], ArrayLike] | None = None,
    weight: Covariance | None = None,
    initial_covariance: ArrayLike = 1.0,
) -> RecursiveLaw:
    """The sub-optimal three-gain law of Saab (2016), equations (20–21), for a rough model.

    All arguments but ``dt`` and ``initial_covariance`` may be functions of the sample number k.

    Args:
        plant: As for ``stochastic_pid``.
        dt: The period at which to sample a continuous plant.
        measurement_noise: A guess at R, from which S is built unless ``weight`` is given.
        drift: β, with the default of ``stochastic_pid``.
        state_matrix: Â, any stable sampled state matrix to use in place of the plant's A.
        weight: S, positive definite, for the three stacked errors.
        initial_covariance: P̂(0).
    """
    noise = measurement_noise, 0.0, 0.0, drift
    law = _recursive_law(load_sampled(plant, dt), 3, "inputs", noise, initial_covariance)
    if weight is not None:
        law.weight = over_time("weight", weight, 3 * law.shape[2], definite=True)
    if state_matrix is not None:
        source = state_matrix if callable(state_matrix) else lambda k: state_matrix
        law.state_matrix = lambda k: _stable_matrix(source(k), law.model.first.states)
        law.state_matrix(0)
    law.varies |= callable(weight) or callable(state_matrix)
    return law


def two_gain(
    plant: VaryingPlant,
    *,
    dt: float | None = None,
    measurement_noise: Covariance = 1.0,
    process_noise: Covariance = 0.0,
    input_noise: Covariance = 0.0,
    drift: Covariance | None = None,
    initial_covariance: ArrayLike = 1.0,
) -> RecursiveLaw:
    """The optimal two-gain law of Saab et al. (2020), equations (20–21).

    It suits a stable plant with no more inputs than outputs. ``plant``, ``dt``,
    ``measurement_noise``, ``process_noise``, ``input_noise``, ``drift`` and ``initial_covariance``
    are as for ``stochastic_pid``.
    """
    noise = measurement_noise, process_noise, input_noise, drift
    return _recursive_law(load_sampled(plant, dt), 2, "inputs", noise, initial_covariance)


def two_gain_output(
    plant: PlantLike,
    *,
    dt: float | None = None,
    measurement_noise: Covariance = 1.0,
    process_noise: Covariance = 0.0,
    input_noise: Covariance = 0.0,
    reference_drift: Covariance | None = None,
    initial_covariance: ArrayLike = 1.0,
) -> RecursiveLaw:
    """The optimal two-gain law of Saab et al. (2020), equations (25–26), on the output error.

    Args:
        plant: A time-invariant plant, stable or not, whose CB has full row rank.
        dt: The period at which to sample a continuous plant.
        measurement_noise: R, as for ``stochastic_pid``.
        process_noise: Q, likewise.
        input_noise: Process noise that enters through B, likewise.
        reference_drift: The covariance of one step of the reference. By default R / 10,000.
        initial_covariance: P̃(1), for [ê(1); ê(0); x(1) − x(0)].
    """
    model = load_sampled(plant, dt)
    if model.varies:
        raise InputError("two-gain-output needs a time-invariant plant; two-gain does not")
    noise = measurement_noise, process_noise, input_noise, reference_drift
    return _recursive_law(model, 2, "outputs", noise, initial_covariance)


RECURSIONS: dict[str, Callable[..., RecursiveLaw]] = {
    "stochastic-pid": stochastic_pid,
    "suboptimal-pid": suboptimal_pid,
    "two-gain": two_gain,
    "two-gain-output": two_gain_output,
}


def model_free(
    gain: ArrayLike,
    *,
    gamma: float,
    channels: int | None = None,
    gain_decay: float = 0.0,
    gain_floor: float = 0.1,
    saturation: ArrayLike | None = None,
) -> ScaledLaw:
    """Law (22) of Saab et al. (2020): u(k+1) = sat(u(k) + μ(k) K (γ e(k+1) − e(k))).

    Args:
        gain: K: a matrix, a diagonal, or one number for every channel.
        gamma: γ, between 1 and 2; the paper advises about 1 + dt.
        channels: The number of loops, needed when ``gain`` is one number for several.
        gain_decay: α in μ(k) = k^−α, from 0 to 1. Use more than 0 against measurement noise.
        gain_floor: The value at which μ stops falling, from 0 to 1.
        saturation: The largest |u|, for all inputs or for each. The law does not wind up.
    """
    K = as_array("gain", gain)
    if channels is not None:
        channels = integer("channels", channels, at_least=1, at_most=1000)
    if not K.size:
        raise InputError("gain is empty")
    if K.ndim < 2:
        K = np.diag(per_channel("gain", K, channels or K.size))
    elif channels not in (None, K.shape[1]):
        raise InputError(f"gain has {K.shape[1]} columns, but there are {channels} channels")
    if not 1 < (gamma := number("gamma", gamma)) < 2:
        raise InputError(f"gamma must lie between 1 and 2, not {gamma:g}")
    decay, floor = _fraction("gain_decay", gain_decay), _fraction("gain_floor", gain_floor)
    if saturation is not None:
        saturation = per_channel("saturation", saturation, len(K))
        if saturation.min() <= 0:
            raise InputError("saturation must be above 0")
    return ScaledLaw(np.array([gamma * K, -K]), decay, floor if decay else 1.0, saturation)


def _recursive_law(
    model: SampledModel,
    terms: int,
    errors_of: str,
    sources: tuple[Covariance, Covariance, Covariance, Covariance | None],
    initial_covariance: ArrayLike,
) -> RecursiveLaw:
    """``sources`` are the measurement, process and input noise, and the drift."""
    names = ("measurement_noise", "process_noise", "input_noise", DRIFTS[errors_of])
    given = dict(zip(names, sources, strict=True))
    if sources[-1] is None:
        R = over_time(names[0], sources[0], model.first.nmeas, definite=True)(0)
        root = np.linalg.cholesky(R)
        if errors_of == "inputs":
            root = np.linalg.pinv(np.linalg.solve(root, model.at(1).C2 @ model.first.B2))
        given[names[-1]] = _DEFAULT_DRIFT * root @ root.T
    noise = Noise(model.sizes, given, definite=names[0])
    size = 2 * model.sizes[errors_of] + model.first.states
    start = as_covariance("initial_covariance", initial_covariance, size)
    return RecursiveLaw(model, noise, terms, errors_of, start, varies=model.varies or noise.varies)


def _stable_matrix(value: object, size: int) -> Matrix:
    A = as_matrix("state_matrix", value)
    A = A.item() * np.eye(size) if A.size == 1 else A
    if A.shape != (size, size):
        raise InputError(f"state_matrix must be one number or {size} x {size}, not {A.shape}")
    if (radius := np.abs(np.linalg.eigvals(A)).max()) >= 1:
        raise InputError(f"state_matrix must be stable, but has spectral radius {radius:.6g}")
    return A


def _fraction(name: str, value: object) -> float:
    if not 0 <= (result := number(name, value)) <= 1:
        raise InputError(f"{name} must be from 0 to 1, not {result:g}")
    return result
