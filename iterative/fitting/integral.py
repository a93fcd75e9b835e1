"""The integral method (Wang, Ye, Cai and Hang, sections 9.2.2 and 9.3.3).

Integrating A(s) y = Σ Bⱼ(s) e^(−dⱼs) uⱼ + disturbance n times gives the regression (9.49)::

    y = −Σₖ aₖ Pₖy + Σⱼ Σₖ θⱼₖ Pₖuⱼ(t − cⱼ) + a polynomial in t

where Pₖ integrates k times and cⱼ is the centre of a range that holds dⱼ. It is exact wherever no
switch of an input falls within that range, and the polynomial takes up the initial state and the
drift. Long tests are cut into windows, each with its own polynomial.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import factorial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import maximum_filter1d

from lmisyn.problems.arrays import Matrix

from .problem import Channel, Fit, Problem, Regression
from .refinement import stable


@dataclass(frozen=True)
class IntegralModel:
    """Channels with common poles, their numerators, and the delay roots chosen from."""

    channels: tuple[Channel, ...]
    numerators: tuple[Matrix, ...]
    roots: tuple[Matrix, ...]
    simulated: Fit  # the nearest stable model


def integral_method(
    problem: Problem,
    order: int,
    zeros: Sequence[int],
    guesses: Sequence[Matrix],
    timescale: float,
    passes: int = 3,
) -> IntegralModel:
    """The model of least simulation error, starting from each of the ``guesses`` of the delays.

    Least squares gives the first estimates. Each further pass centres the ranges on the best
    model's delays and takes its simulated output, which is free of noise, as instrument. The ranges
    shrink from pass to pass, because the samples that they exclude say most about fast poles.
    """
    switches = sum(np.count_nonzero(np.diff(record.u)) for record in problem.records)
    gap = problem.duration * len(problem.records) / max(switches, 1)
    window = max(10 * timescale, 3 * gap)

    def solve(delays: Matrix, instruments: Matrix | None = None, share: float = 1) -> IntegralModel:
        widths = share * np.minimum(np.maximum(delays / 2, timescale / 20), gap / 4)
        return solve_in_ranges(problem, order, zeros, delays, widths, window, instruments)

    def best() -> IntegralModel:
        return min(models, key=lambda model: model.simulated.cost)

    models = [*map(solve, guesses), solve(guesses[0], share=1 / 4)]
    for k in range(passes):
        fit = best().simulated
        simulated = np.array([record.y for record in problem.records])
        simulated[:, problem.first :] -= fit.residual.reshape(len(simulated), -1)
        models.append(
            solve(np.array([channel.delay for channel in fit.channels]), simulated, 3.0**-k)
        )
    return best()


def solve_in_ranges(
    problem: Problem,
    order: int,
    zeros: Sequence[int],
    centres: Matrix,
    widths: Matrix,
    window: float,
    instruments: Matrix | None = None,
) -> IntegralModel:
    """One solution of (9.51), for delays within ``widths`` of ``centres``."""
    dt = problem.dt
    shifts = np.rint(centres / dt).astype(int)
    length = int(np.clip(window / dt, 20 * order, problem.samples))
    rows = _regression(problem, order, shifts, (widths / dt).astype(int), length, instruments)
    y, lagged, simulated, inputs = rows[0], *np.split(rows[1:], [order, 2 * order])
    regressors = np.vstack([-lagged, inputs])
    # Two-stage least squares, which is the instrumental-variable estimate.
    projected = regressors - Regression(np.vstack([simulated, inputs])).remainder(regressors)
    theta = Regression(projected).weights(y)

    unit = length * dt
    poles = tuple(np.roots([1, *theta[:order]]) / unit)
    # Row j holds Bⱼ(s) exp(−(dⱼ − cⱼ) s) up to sⁿ, lowest power first.
    series = theta[order:].reshape(len(zeros), order + 1)[:, ::-1]
    roots = [
        shift * dt + unit * np.roots(_undelayed(row, m + 1)).real  # (9.29)
        for row, m, shift in zip(series, zeros, shifts, strict=True)
    ]
    channels = [Channel(poles, m, c) for m, c in zip(zeros, centres, strict=True)]
    fit = Fit(problem, [stable(channel, problem) for channel in channels])
    numerators = []
    for j, (row, m) in enumerate(zip(series, zeros, strict=True)):
        delays = np.unique(np.clip(roots[j], *problem.delays)) if len(roots[j]) else [centres[j]]
        fits = [fit.with_channel(j, stable(Channel(poles, m, d), problem)) for d in delays]
        fit = min(fits, key=lambda trial: trial.cost)
        channels[j] = Channel(poles, m, fit.channels[j].delay)
        offset = (channels[j].delay - shifts[j] * dt) / unit
        scaled = np.array([np.polyval(_undelayed(row, k), offset) for k in range(m + 1)])  # (9.30)
        numerators.append(scaled * unit ** (np.arange(m + 1.0) - order))
    return IntegralModel(tuple(channels), tuple(numerators), tuple(roots), fit)


def _undelayed(series: Matrix, power: int) -> list[float]:
    """The coefficient of s^power in series(s) e^(δs), as a polynomial in δ."""
    return [series[k] / factorial(power - k) for k in range(power + 1)]


def _regression(
    problem: Problem,
    order: int,
    shifts: Matrix,
    widths: Matrix,
    length: int,
    instruments: Matrix | None,
) -> Matrix:
    """The rows y, Pₖy, Pₖ of the instrument and Pₖuⱼ, less each window's polynomial."""
    blocks = []
    for index, record in enumerate(problem.records):
        outputs = np.array([record.y, record.y if instruments is None else instruments[index]])
        # A plant at rest has a known past, which separates a lone step from the polynomial.
        past = problem.samples // 4 if problem.at_rest else 0
        still = int(np.argmax(np.abs(record.u).max(axis=0) > 0)) + 1
        outputs = np.pad(outputs - outputs[:, :still].mean(axis=1)[:, None], ((0, 0), (past, 0)))
        u = [
            np.pad(x, (past + k, 0))[: past + len(x)] for x, k in zip(record.u, shifts, strict=True)
        ]
        near = [
            maximum_filter1d(np.diff(x, prepend=0) != 0, 2 * width + 1) & (width > 0)
            for x, width in zip(u, widths, strict=True)
        ]
        first = 0 if problem.at_rest else max(problem.first, *(shifts + widths))
        signals = np.vstack([outputs, *u, ~np.any(near, axis=0)])[:, min(first, len(u[0]) // 2) :]
        size = min(length, signals.shape[1])
        spare = signals.shape[1] - size
        starts = np.linspace(0, spare, -(-2 * spare // size) + 1).astype(int)
        windows = sliding_window_view(signals, size, axis=1)[:, starts]
        rows = np.array(_integrals(windows[:2], windows[2:-1], order, 1 / length))
        time = np.linspace(-1, 1, size)
        polynomials = np.polynomial.legendre.legvander(time, order + problem.drift).T
        for window, usable in zip(rows.swapaxes(0, 1), windows[-1] > 0, strict=True):
            blocks.append(Regression(polynomials[:, usable]).remainder(window[:, usable]))
    return np.hstack(blocks)


def _integrals(outputs: Matrix, inputs: Matrix, order: int, step: float) -> list[Matrix]:
    """Repeated integrals along the last axis: trapezoids for outputs, exact for held inputs."""
    of_outputs, of_inputs = [outputs], [inputs]
    for k in range(1, order + 1):
        of_outputs.append(cumulative_trapezoid(of_outputs[-1], dx=step, initial=0))
        rise = sum(of_inputs[k - i] * step**i / factorial(i) for i in range(1, k + 1))
        of_inputs.append(np.cumsum(rise, axis=-1) - rise)
    rows = [outputs[0], *(integral[i] for i in (0, 1) for integral in of_outputs[1:])]
    return rows + [integral[j] for j in range(len(inputs)) for integral in of_inputs]
