"""Sampled control laws, as gain schedules and as objects stepped inside a user's own loop."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import count, islice, repeat

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.problems.arrays import Matrix, per_channel
from lmisyn.problems.errors import InputError, integer
from lmisyn.problems.models.noisy_plant import Noise, SampledModel, unmet_assumptions

from .error_models import ErrorModel, input_error_model, output_error_model, stacked_sensor_noise
from .recursion import Step, recursion, steady_state

MAX_STEPS = 10**7


class AssumptionWarning(UserWarning):
    """A plant does not meet an assumption under which a law's paper argues that it converges."""


class Law(ABC):
    """u(k+1) = u(k) + K1(k) e(k+1) + K2(k) e(k) + K3(k) e(k−1), with e = r − y.

    ``shape`` is (number of gains, inputs, outputs). ``saturation`` holds the largest |u| of each
    input, or is None.
    """

    shape: tuple[int, ...]
    saturation: Matrix | None = None

    @abstractmethod
    def __iter__(self) -> Iterator[Matrix]:
        """The gains [K1, K2, ...] at k = 0, 1, 2, ..., without end."""

    def schedule(self, steps: int) -> Matrix:
        """The gains of the first ``steps`` samples: ``schedule(steps)[k, 0]`` is K1(k)."""
        steps = integer("steps", steps, at_least=1, at_most=MAX_STEPS)
        return np.fromiter(self, np.dtype((float, self.shape)), steps)

    def start(self, initial_input: ArrayLike = 0.0) -> "Stepper":
        """A controller at sample 0, whose first output is ``initial_input``."""
        return Stepper(self, initial_input)


class Stepper:
    """A running law. It computes its gains as it goes, in constant memory."""

    def __init__(self, law: Law, initial_input: ArrayLike) -> None:
        terms, inputs, outputs = law.shape
        self.samples = 0
        self._gains = iter(law)
        self._limit = np.inf if law.saturation is None else law.saturation
        self._input = per_channel("initial_input", initial_input, inputs)
        self._errors = np.zeros((terms, outputs))

    def step(self, error: ArrayLike) -> Matrix:
        """The input u(k) for the measured ``error`` r(k) − y(k). Call it once a sample."""
        outputs = self._errors.shape[1]
        try:
            newest = np.asarray(error, dtype=float).reshape(1, outputs)
        except (TypeError, ValueError) as cause:
            raise InputError(f"the error must be {outputs} number(s), not {error!r:.60}") from cause
        if not np.isfinite(newest).all():
            raise InputError(f"the error at sample {self.samples} has NaN or infinite entries")
        errors = np.concatenate([newest, self._errors[:-1]])
        change = np.einsum("iqp,ip->q", next(self._gains), errors) if self.samples else 0
        self._input = np.clip(self._input + change, -self._limit, self._limit)
        self._errors = errors
        self.samples += 1
        return self._input.copy()


class ScaledLaw(Law):
    """Fixed ``gains`` times μ(k) = max(k^−decay, floor), with μ(0) = 1: Saab 2020 (22)."""

    def __init__(
        self, gains: Matrix, decay: float = 0, floor: float = 1, saturation: Matrix | None = None
    ) -> None:
        self.gains, self.decay, self.floor, self.saturation = gains, decay, floor, saturation
        self.shape = gains.shape

    def __iter__(self) -> Iterator[Matrix]:
        return (self.gains * max(max(k, 1) ** -self.decay, self.floor) for k in count())


@dataclass(eq=False, repr=False)
class RecursiveLaw(Law):
    """Gains from a covariance recursion on the errors of the "inputs" or the "outputs".

    The sub-optimal recursion puts ``state_matrix`` in place of A and ``weight`` in place of R̄.
    """

    model: SampledModel
    noise: Noise
    terms: int
    errors_of: str
    initial_covariance: Matrix
    state_matrix: Callable[[int], Matrix] | None = None
    weight: Callable[[int], Matrix] | None = None
    varies: bool = False

    def __post_init__(self) -> None:
        self.shape = (self.terms, self.model.first.ncon, self.model.first.nmeas)
        self._plant_at = lru_cache(4)(self.model.at)
        self._unmet: dict[str, str] = {}
        self._name_unmet(0)

    @property
    def unmet(self) -> list[str]:
        """The paper's assumptions that the plant has broken at the samples read so far."""
        return list(self._unmet.values())

    def __iter__(self) -> Iterator[Matrix]:
        return (step.gains for step in self.steps())

    def steps(self) -> Iterator[Step]:
        """The gains and the recursion's own covariances at k = 0, 1, 2, ..., without end."""
        models = map(self._error_model, count()) if self.varies else repeat(self._error_model(0))
        return recursion(models, self.initial_covariance, self.shape[2])

    def believed_covariance(self, steps: int) -> Matrix:
        """The covariance of r − C x at the first ``steps`` samples, as the recursion has it."""
        steps = integer("steps", steps, at_least=1, at_most=MAX_STEPS)
        return np.array([step.error_covariance for step in islice(self.steps(), steps)])

    def steady_state(self) -> Step | None:
        """The step at which the recursion settles, or None if it does not."""
        if self.varies:
            raise InputError(
                "steady-state gains need a constant plant and constant noise; the functions in "
                "lmisyn.stochastic give the time-varying law"
            )
        return steady_state(self._error_model(0), self.initial_covariance, self.shape[2])

    def _error_model(self, k: int) -> ErrorModel:
        if self.errors_of == "outputs":
            noises = [self.noise.at(k), self.noise.at(k + 1)]
            return output_error_model(self.model.first, noises, stacked_sensor_noise(noises))
        if self.model.varies:
            self._name_unmet(k)
        plants = [self._plant_at(j) for j in (k - 1, k, k + 1)]
        around = [self.noise.at(j) for j in (k - 1, k, k + 1)]
        if self.state_matrix is not None:
            plants = [plant.replace(A=self.state_matrix(k)) for plant in plants]
        sensor = self.weight(k) if self.weight else stacked_sensor_noise(around[-self.terms :])
        return input_error_model(plants, around, sensor)

    def _name_unmet(self, k: int) -> None:
        unmet = unmet_assumptions(self._plant_at(k), self._plant_at(k + 1).C2, self.errors_of)
        for subject in unmet:
            if subject not in self._unmet:
                where = f" at sample {k}" * self.model.varies
                self._unmet[subject] = f"unmet assumption{where}: {unmet[subject]}"
                warnings.warn(self._unmet[subject], AssumptionWarning, stacklevel=6)
