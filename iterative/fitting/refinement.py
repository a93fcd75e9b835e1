"""Move poles and delays to the least simulation error (variable projection, Gauss–Newton)."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from lmisyn.problems.arrays import Matrix

from .problem import TINY, Channel, Fit, Problem, Regression, row_basis
from .residuals import Noise, held_out_cost

_DIFFERENCE = 1e-5
_SLOWEST, _FASTEST = 0.01, 10  # a pole's rate, per test and per sample
_DAMPING, _LEAST_DAMPING = 1e-4, 1e-10  # Levenberg's
_AT_BOUND = 1e-9
_ROUNDING = 1e-13  # of a sum of squares
_LONGEST_STEP = 1.5  # in the logarithm of a coefficient


class _Coordinates:
    """A channel as its delay in samples and the logarithms of the coefficients of its factors.

    The factors are s² + a s + b and at most one s + c, so every point is stable.
    """

    def __init__(self, channel: Channel, problem: Problem) -> None:
        self._channel, self._dt = channel, problem.dt
        slowest, fastest = np.log([_SLOWEST / problem.duration, _FASTEST / problem.dt])
        real = sorted(abs(p) for p in channel.poles if p and not p.imag)
        factors = [x for p in channel.poles if p.imag > 0 for x in (2 * abs(p.real), abs(p) ** 2)]
        while len(real) > 1:
            p, q = real.pop(), real.pop()
            factors += [p + q, p * q]
        powers = np.resize([1, 2], len(factors) + len(real))
        self.lower = np.r_[problem.delays[0] / problem.dt, slowest * powers]
        self.upper = np.r_[problem.delays[1] / problem.dt, fastest * powers]
        point = np.r_[channel.delay / problem.dt, np.log(np.maximum(factors + real, TINY**2))]
        self.point = point.clip(self.lower, self.upper)

    def channel(self, point: Matrix) -> Channel:
        factors = np.exp(point[1:])
        poles = [p for k in range(0, len(factors), 2) for p in np.roots([1, *factors[k : k + 2]])]
        poles += [0.0] * self._channel.poles.count(0)
        return Channel(tuple(poles), self._channel.zeros, float(point[0] * self._dt))


def stable(channel: Channel, problem: Problem) -> Channel:
    """``channel`` with unstable poles mirrored, and with poles and delay within their limits."""
    coordinates = _Coordinates(channel, problem)
    return coordinates.channel(coordinates.point)


def refine(fit: Fit, inputs: Iterable[int] | None = None, steps: int = 30) -> Fit:
    """``fit`` after descent on the channels of ``inputs`` (default: all)."""
    problem = fit.problem
    moving = [j for j in inputs or range(len(fit.channels)) if fit.channels[j].poles]
    damping = _DAMPING
    for _ in range(steps if moving else 0):
        charts = {j: _Coordinates(fit.channels[j], problem) for j in moving}
        point, lower, upper = (
            np.concatenate([getattr(chart, name) for chart in charts.values()])
            for name in ("point", "lower", "upper")
        )
        jacobian = Regression(fit.regressors).remainder(_sensitivities(fit, charts))
        gradient, hessian = jacobian @ fit.residual, jacobian @ jacobian.T
        blocked = np.where(gradient < 0, point <= lower + _AT_BOUND, point >= upper - _AT_BOUND)
        norms = np.where(blocked, np.inf, np.sqrt(np.diag(hessian)) + TINY)
        hessian = hessian / np.outer(norms, norms)
        reach = np.concatenate([_reach(chart, fit) for chart in charts.values()])
        for _ in range(8):
            step = np.linalg.solve(hessian + damping * np.eye(len(point)), gradient / norms) / norms
            trial = Fit(problem, _moved(fit, charts, point + step.clip(-reach, reach)))
            if trial.cost < fit.cost:
                break
            damping = max(10 * damping, _DAMPING)
        else:
            break
        fit, progress, damping = trial, fit.cost - trial.cost, max(damping / 10, _LEAST_DAMPING)
        # Progress matters only beside the noise of one sample, or the rounding of the signal.
        if progress < 0.1 * fit.cost / len(fit.residual) + _ROUNDING * fit.energies().sum():
            break
    return fit


class Linearised:
    """A fit with its output taken as linear in all its parameters, to judge it by its residual."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self._charts = {
            j: _Coordinates(c, fit.problem) for j, c in enumerate(fit.channels) if c.poles
        }
        self._jacobian = np.vstack([fit.regressors, _sensitivities(fit, self._charts)])
        rows = np.vstack([self._jacobian, np.tile(fit.regression.rows, len(fit.problem.records))])
        self._basis = row_basis(rows)

    @cached_property
    def noise(self) -> Noise:
        return Noise(self._basis, self.fit.residual)

    @cached_property
    def held_out_cost(self) -> float:
        return held_out_cost(self._basis, self.fit.residual)

    def relative_error(self) -> float:
        """The largest standard error of a gain, over the largest gain, in units of the output."""
        u = np.hstack([record.u for record in self.fit.problem.records])
        gains, moves = [g.num[-1] for g in self.fit.elements], np.abs(u).max(axis=1)
        errors = np.nan_to_num(self.standard_errors()[:, 0])
        largest = np.abs(moves * gains).max()
        return float((errors * moves).max() / largest) if largest else np.inf

    def standard_errors(self) -> Matrix:
        """For each input, those of its gain (or slope, if it integrates) and of its delay."""
        fit, regression = self.fit, Regression(self._jacobian)
        variances = np.full((len(fit.channels), 2), np.nan)
        linear, nonlinear = 0, len(fit.regressors)
        for j, chart in self._charts.items():
            gain, delay = gradients = np.zeros((2, len(self._jacobian)))
            # The gain is the numerator's constant over the product of the factors' constants.
            size = len(chart.point)
            last = [k for k in range(1, size) if k % 2 == 0 or k == size - 1]
            gain[linear] = np.exp(-chart.point[last].sum())
            gain[[nonlinear + k for k in last]] = -fit.numerators[j][0] * gain[linear]
            delay[nonlinear] = fit.problem.dt
            variances[j] = self.noise.variance(regression.influence(gradients))
            linear, nonlinear = linear + len(fit.numerators[j]), nonlinear + size
        return np.sqrt(variances)


def _sensitivities(fit: Fit, charts: dict[int, _Coordinates]) -> Matrix:
    """The derivatives of the fitted output by each coordinate, less what the background absorbs."""
    rows = []
    for j, chart in charts.items():
        here = fit.response(j, chart.channel(chart.point))
        for nudge in _DIFFERENCE * np.eye(len(chart.point)):
            change = fit.response(j, chart.channel(chart.point + nudge)) - here
            rows.append(fit.regression.remainder(change).ravel() / _DIFFERENCE)
    return np.array(rows).reshape(len(rows), len(fit.residual))


def _reach(chart: _Coordinates, fit: Fit) -> Matrix:
    """The longest step to trust in each coordinate."""
    return np.r_[fit.timescale / fit.problem.dt, np.full(len(chart.point) - 1, _LONGEST_STEP)]


def _moved(fit: Fit, charts: dict[int, _Coordinates], point: Matrix) -> Sequence[Channel]:
    channels = list(fit.channels)
    for j, chart in charts.items():
        own, point = np.split(point, [len(chart.point)])
        channels[j] = chart.channel(own.clip(chart.lower, chart.upper))
    return channels
