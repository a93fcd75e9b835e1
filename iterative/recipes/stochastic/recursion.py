"""The gain that minimises the trace of the next error covariance, and its steady state.

This one step is Saab 2016 (17–18) and (20–21), and Saab 2020 (20–21) and (25–26), each on its own
error model. It carries a square root of the covariance, which therefore stays symmetric and
positive semidefinite however long it runs.
"""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, repeat

import numpy as np
from scipy import optimize
from scipy.linalg import lapack, solve_discrete_lyapunov

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.conditions import square_root
from lmisyn.problems.errors import InputError

from .error_models import ErrorModel

_TOLERANCE = 1e-8  # the relative change below which gains have settled
_STABLE = 1 - 1e-13  # a larger modulus may be a rounded 1
_STRIDES = [50 * 2**i for i in range(11)]  # about 100,000 steps in all
_OVERFLOW = 1e140  # of a square root, whose square must stay finite
# A short first step keeps the loop stable. The trials come on top of three Jacobians.
_ROOT_STEPS, _ROOT_TRIALS = {"xtol": 1e-12, "factor": 0.1}, 60


class Diverged(InputError):
    """The recursion's covariance overflowed, so its gains do not stabilise the model."""


@dataclass(frozen=True)
class Step:
    """The gains [K1, K2, ...] at one sample, and the covariances that the recursion believes."""

    gains: Matrix
    _root: Matrix
    _error_root: Matrix

    @property
    def covariance(self) -> Matrix:
        """The papers' P, from which the gains were computed."""
        return self._root @ self._root.T

    @property
    def error_covariance(self) -> Matrix:
        """The covariance of the tracking error r(k) − C x(k) that P implies."""
        return self._error_root @ self._error_root.T


def recursion(models: Iterable[ErrorModel], covariance: Matrix, outputs: int) -> Iterator[Step]:
    """One step for each model, from the initial ``covariance``."""
    root = square_root(covariance)
    size, lower = len(root), np.tri(len(root))
    for k, model in enumerate(models):
        errors = np.concatenate([model.E.dot(root), model.M], axis=1)
        uncorrected = np.concatenate([model.H.dot(root), model.G], axis=1)
        # The papers' gain formulas are the normal equations of this least-squares problem.
        K = lapack.dgels(errors.T, model.F_inverse.dot(uncorrected).T)[1][: len(errors)].T
        gains = K.reshape(len(K), -1, outputs).swapaxes(0, 1)
        yield Step(gains, root, errors[outputs : 2 * outputs, : -len(errors)])
        root = lapack.dgeqrf((uncorrected - model.F.dot(K).dot(errors)).T)[0][:size].T * lower
        if not np.abs(root).max() < _OVERFLOW:
            raise Diverged(f"the covariance recursion diverges on this plant (sample {k + 1})")


def steady_state(model: ErrorModel, covariance: Matrix, outputs: int) -> Step | None:
    """The step at which the recursion on a constant ``model`` settles, or None if it does not."""
    steps = recursion(repeat(model), covariance, outputs)
    previous = next(steps)
    try:
        for stride in _STRIDES:
            step = next(islice(steps, stride, None))
            if _agree(step, previous):
                return step
            if settled := _jump_ahead(model, step, outputs):
                return settled
            previous = step
    except Diverged:
        pass
    return None


def _jump_ahead(model: ErrorModel, step: Step, outputs: int) -> Step | None:
    """Skip a slow tail: solve for the gains that are optimal for their own settled covariance."""
    sizes = _sizes(step)
    deviations = np.linalg.norm(step._root, axis=1, keepdims=True)
    scale = np.where(deviations > 1 / _OVERFLOW, deviations, 1)

    def answer(relative: Matrix) -> Step:
        correction = model.F @ np.hstack(list(relative.reshape(step.gains.shape) * sizes))
        loop = (model.H - correction @ model.E) * scale.T / scale
        noise = (model.G - correction @ model.M) / scale
        if np.abs(np.linalg.eigvals(loop)).max() >= _STABLE:
            raise Diverged
        P = solve_discrete_lyapunov(loop, noise @ noise.T, method="bilinear")
        return next(recursion([model], (P + P.T) / 2 * scale * scale.T, outputs))

    try:
        with warnings.catch_warnings(action="ignore"):  # an inaccurate solve fails the test below
            found = optimize.root(
                lambda relative: (answer(relative).gains / sizes).ravel() - relative,
                (step.gains / sizes).ravel(),
                options=_ROOT_STEPS | {"maxfev": 3 * step.gains.size + _ROOT_TRIALS},
            )
            return answer(found.x) if np.abs(found.fun).max() <= _TOLERANCE else None
    except (Diverged, np.linalg.LinAlgError):
        return None


def _agree(one: Step, other: Step) -> bool:
    return bool(np.all(np.abs(one.gains - other.gains) <= _TOLERANCE * _sizes(one)))


def _sizes(step: Step) -> Matrix:
    """The largest gain into each input."""
    return np.abs(step.gains).max(axis=(0, 2), keepdims=True, initial=1 / _OVERFLOW)
