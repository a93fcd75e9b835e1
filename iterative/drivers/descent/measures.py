"""Each built-in template as a function of the closed loop, with its gradient.

A measure takes a loop, its own logarithmic ``extras`` and a ceiling. It returns a value, the
gradient with respect to the loop's M, and the gradient with respect to the extras. Above the
ceiling it may return no gradients.
"""

import math
from collections.abc import Callable

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.model import Model
from lmisyn.problems.templates import H2, Hinf, Peak, Poles, Template

from .gramians import h2_norm, peak_bound, quadratic_cost
from .hinf import HinfNorm
from .loop import Loop

Measured = tuple[float, Matrix | None, Matrix | None]
Measure = Callable[[Loop, Matrix, float], Measured]

# Limits are kept by this relative margin, which leaves room for a proof.
MARGIN = 5e-4
_FASTEST = 100.0  # decay is not pushed beyond this multiple of the plant's own pace


def norm_of(template: Template, model: Model) -> Measure | None:
    """The nominal loop's norm, or None if ``template`` is not a built-in norm."""
    norms: dict[type, Callable] = {Hinf: HinfNorm(), H2: h2_norm, Peak: peak_bound}
    if (norm := norms.get(type(template))) is None:
        return None
    channel = _entries(model, *model.channel(template))

    def measure(loop: Loop, _: Matrix, ceiling: float) -> Measured:
        value, gradient = norm(loop.M if channel is None else loop.M[channel], loop, ceiling)
        return value, gradient if channel is None else _spread(gradient, channel, loop), None

    return measure


def scaled_small_gain(template: Template | None, model: Model) -> Measure:
    """The H∞ norm from (p, w) to (q, z), weighted so that a value below 1 proves the level γ.

    The extras are log εⱼ for each uncertain block and then, unless ``template`` is None (which
    asks for robust stability alone), log γ.
    """
    norm, n = HinfNorm(), model.plant.states
    outputs, inputs = model.uncertain()
    p_sizes, q_sizes = (list(sizes) for sizes in zip(*model.blocks, strict=True))
    signs = np.ones(len(p_sizes))
    if template is not None:
        z, w = model.channel(template)
        outputs, inputs = np.r_[outputs, z], np.r_[inputs, w]
        p_sizes, q_sizes, signs = [*p_sizes, len(w)], [*q_sizes, len(z)], np.append(signs, -1)
    channel = np.ix_(np.r_[:n, n + outputs], np.r_[:n, n + inputs])
    padding = [(n, 0), (0, 0)]
    row_powers = np.pad(np.repeat(np.diag(signs), q_sizes, axis=0), padding) / 2
    column_powers = -np.pad(np.repeat(np.eye(len(signs)), p_sizes, axis=0), padding) / 2

    def measure(loop: Loop, extras: Matrix, ceiling: float) -> Measured:
        weights = np.exp(row_powers @ extras)[:, None] * np.exp(column_powers @ extras)
        M = loop.M[channel] * weights
        value, gradient = norm(M, loop, ceiling)
        if gradient is None:
            return value, None, None
        effect = gradient * M
        slopes = effect.sum(axis=1) @ row_powers + effect.sum(axis=0) @ column_powers
        return value, _spread(gradient * weights, channel, loop), slopes

    return measure


def region_ratio(region: Poles) -> Measure:
    """A ratio that is below 1 when every pole of a stable loop lies in the region."""

    def measure(loop: Loop, _: Matrix, ceiling: float) -> Measured:
        poles = loop.poles
        sizes, decays = np.abs(poles) + 1e-300, -poles.real
        outward = poles.conj() / sizes
        if region.radius is not None and region.radius < 1 and loop.sampled:
            ratios = (1 - region.radius) / (1 - sizes)
            slopes = ratios / (1 - sizes) * outward
        elif region.radius is not None:
            ratios, slopes = sizes / region.radius, outward / region.radius
        elif region.damping is not None:
            ratios = region.damping * sizes / decays
            slopes = ratios * (outward / sizes + 1 / decays)
        else:
            ratios = region.decay / decays
            slopes = ratios / decays
        return _worst_pole(loop, ratios, slopes, ceiling)

    return measure


def time_constant(loop: Loop, _: Matrix, ceiling: float) -> Measured:
    """The slowest pole's time constant, which is minimised to maximise the decay rate."""
    constants = -1 / loop.growth
    slopes = constants**2 * loop.growth_slopes() * (constants > 1 / _FASTEST)
    return _worst_pole(loop, np.maximum(constants, 1 / _FASTEST), slopes, ceiling)


def response_energy(loop: Loop, _: Matrix, ceiling: float, shift: float = 0.0) -> Measured:
    """The energy of the state's response to unit initial states, discounted at rate ``shift``."""
    identity = np.eye(loop.n)
    A = loop.A / (1 + shift) if loop.sampled else loop.A - shift * identity
    value, slope, _, _ = quadratic_cost(A, identity, identity, loop.sampled)
    if not 0 < value <= ceiling:
        return math.inf, None, None
    gradient = np.zeros(loop.M.shape)
    gradient[: loop.n, : loop.n] = slope / (1 + shift * loop.sampled)
    return value, gradient, None


def _worst_pole(loop: Loop, values: Matrix, slopes: Matrix, ceiling: float) -> Measured:
    worst = values.argmax()
    if values[worst] > ceiling:
        return values[worst], None, None
    return values[worst], loop.pole_gradient(slopes * (np.arange(loop.n) == worst)), None


def _entries(model: Model, outputs: Matrix, inputs: Matrix) -> tuple[Matrix, ...] | None:
    """Where a channel sits in M, or None if it is all of M."""
    n, (nz, nw) = model.plant.states, model.plant.D11.shape
    if np.array_equal(outputs, range(nz)) and np.array_equal(inputs, range(nw)):
        return None
    return np.ix_(np.r_[:n, n + outputs], np.r_[:n, n + inputs])


def _spread(gradient: Matrix | None, channel: tuple[Matrix, ...], loop: Loop) -> Matrix | None:
    if gradient is None:
        return None
    whole = np.zeros(loop.M.shape)
    whole[channel] = gradient
    return whole
