"""Dominant pole placement for one loop (Wang, Ye, Cai and Hang, chapter 6)."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.pid_response import pid_response, pid_terms
from lmisyn.problems.models.transfer import Element

from .reduction import Lags, time_scales

_MOST_CROSSINGS = 16


class NoPlacement(Exception):
    """The recipe has no real controller for these poles. The message says why."""


@dataclass(frozen=True)
class Placed:
    """``[Kp, Ki, Kd]`` with a derivative filter, times (s + β)/(s + α) if ``lead_lag`` = (β, α)."""

    gains: Matrix
    tau: float | None = None
    lead_lag: tuple[float, float] | None = None

    def __call__(self, s: Matrix) -> Matrix:
        beta, alpha = self.lead_lag or (0.0, 0.0)
        return pid_response(self.gains, s, self.tau) * (s + beta) / (s + alpha)


def recommended_settling_time(model: Lags, damping: float) -> float:
    """(6.1) for one lag, (6.22) for two."""
    if model.a2:
        lag = -1 / np.roots([model.a2, model.a1, 1]).real.max()
        return (lag + 15 * model.delay) * (0.35 / damping + 0.5)
    return (4.5 * model.a1 + 7.5 * model.delay) * (0.35 / damping + 0.5)


def desired_pole(damping: float, settling_time: float) -> complex:
    """The upper pole of the pair with this damping that settles to 2 % in ``settling_time``."""
    return 4 / settling_time * complex(-1, np.sqrt(1 - damping**2) / damping)


def _sampled_target(model: Lags, pole: complex) -> tuple[float, Matrix]:
    """The sampling time, and p1, p2, p3 of (6.9)."""
    h = model.delay or 0.01 * model.a1
    if not h:
        raise NoPlacement("the plant is a constant gain")
    return h, np.poly(np.exp(h * np.array([pole, pole.conjugate(), 10 * pole.real]))).real[1:]


def _matched(roots: Matrix, h: float) -> Matrix:
    """The continuous counterparts of sampled poles or zeros."""
    if ((roots.imag == 0) & (roots.real <= 0)).any():
        raise NoPlacement("its sampled design has a root on the negative axis; ask for other poles")
    return np.log(roots.astype(complex)) / h


def approximate(model: Lags, pole: complex, tau: float | None = None) -> Placed:
    """Section 6.2.2: place three poles of the model sampled at its delay, and match back."""
    h, (p1, p2, p3) = _sampled_target(model, pole)
    lag = np.exp(-h / model.a1) if model.a1 else 0.0
    k = np.array([p1 + 1 + lag, p2 - lag, p3]) / (model.gain * (1 - lag))
    shape = np.poly(_matched(np.roots(k), h)).real
    s, z = 0.1 / h, np.exp(0.1)
    Kd, Kp, Ki = shape * np.polyval(k, z) / (z - 1) * s / np.polyval(shape, s)
    return Placed(np.array([Kp, Ki, Kd]), tau)


def cancelling(model: Lags, pole: complex, tau: float | None = None) -> Placed:
    """Sections 6.2.5 and 6.2.6: a PI or PID cancels the lags and a lead-lag places the poles."""
    h, (p1, p2, p3) = _sampled_target(model, pole)
    k1, k2, k3 = p1 + p2 + 1, p3, p1 + 1  # (6.15)-(6.17), for unit gain
    beta, alpha = -_matched(np.array([-k2 / k1, -k3]), h).real
    s, z = 0.1 / h, np.exp(0.1)
    k = (k1 * z + k2) / ((z - 1) * (z + k3)) * s * (s + alpha) / (s + beta) / model.gain
    if model.a2:
        return Placed(k * np.array([model.a1, 1, model.a2]), tau, (beta, alpha))
    if alpha <= 0:
        raise NoPlacement("its lag is unstable; ask for slower poles")
    # A PI times a lead-lag is a PID with the filter 1/α.
    Ki = k * beta / alpha
    Kp = (k * (1 + model.a1 * beta) - Ki) / alpha
    return Placed(np.array([Kp, Ki, (k * model.a1 - Kp) / alpha]), 1 / alpha)


class PlacingFamily:
    """The PIDs that put a closed-loop pole of ``g`` exactly at ``pole``, by their Kp; (6.26)."""

    def __init__(self, g: Element, pole: complex, tau: float | None = None) -> None:
        self.g, self.pole, self.tau = g, pole, tau
        value = complex(g(np.array(pole)))
        if not 0 < abs(value) < np.inf:
            raise NoPlacement("the plant has a pole or a zero at the place asked for")
        terms = pid_terms(np.array(pole), tau)[1:]
        wanted = np.array([-1 / value, -1])
        rest = np.linalg.solve([terms.real, terms.imag], [wanted.real, wanted.imag])
        self.offset, self.direction = np.vstack([[0, 1], rest]).T
        self.scale = 1 / abs(value)

    def __call__(self, kp: float) -> Placed:
        return Placed(self.offset + kp * self.direction, self.tau)

    def intervals(self, edge: float, dominant: Callable[[Placed], bool]) -> list[list[float]]:
        """The intervals of Kp in which no other pole is to the right of ``edge``.

        Poles cross the line only at the gains where the root locus meets it, so one trial of
        ``dominant`` settles each interval between them.
        """
        found: list[list[float]] = []
        for low, high in pairwise([-np.inf, *self._crossings(edge), np.inf]):
            if dominant(self(float(self.inside(low, high, 1)[0]))):
                if found and found[-1][1] == low:
                    low = found.pop()[0]
                found.append([low, high])
        return found

    def inside(self, low: float, high: float, count: int) -> Matrix:
        """Evenly spaced gains within an interval, or within the near part of an unbounded one."""
        reach = 4 * max([self.scale, *(abs(end) for end in (low, high) if np.isfinite(end))])
        return np.linspace(max(low, -reach), min(high, reach), count + 2)[1:-1]

    def _crossings(self, edge: float) -> Matrix:
        def locus(w: Matrix) -> tuple[Matrix, Matrix]:
            s = edge + 1j * np.asarray(w)
            fixed, varying = (pid_response(k, s, self.tau) for k in (self.offset, self.direction))
            return self.g(s) * fixed, self.g(s) * varying

        def gain(w: Matrix) -> Matrix:
            fixed, varying = locus(w)
            return -(1 + fixed) / varying

        times = np.append(time_scales(self.g), [-1 / edge, self.tau or -1 / edge])
        w = np.geomspace(1e-3 / times.max(), 1e3 / times.min(), 4000)
        with np.errstate(all="ignore"):
            values = gain(w)
            clear = np.abs(values.imag) > 1e-9 * np.abs(values)  # a sign that rounding cannot flip
            far, w = w[-1] * 1e6, w[clear]
            changes = np.flatnonzero(np.diff(np.sign(values.imag[clear])))[:_MOST_CROSSINGS]
            places = [
                brentq(lambda x: gain(x).imag, w[k], w[k + 1], xtol=1e-12 * w[k]) for k in changes
            ]
            gains = list(gain(np.array([0.0, *places])).real)
            fixed, varying = locus(far)  # where poles arrive from infinity
            gains += [-(fixed / varying).real + side / abs(varying) for side in (-1, 1)]
        return np.unique([k for k in gains if abs(k) < 1e7 * self.scale])

    def most_robust(self, intervals: list[list[float]]) -> float:
        """The Kp with the lowest sensitivity peak; gains of one sign if there are any."""
        s = 1j * abs(self.pole) * np.geomspace(0.03, 300, 600)
        plant = self.g(s)

        def rank(kp: float) -> tuple[bool, float]:
            placed = self(kp)
            return len(set(np.sign(placed.gains))) > 1, -np.abs(1 + plant * placed(s)).min()

        trials = np.concatenate([self.inside(low, high, 19) for low, high in intervals])
        return float(min(trials, key=rank))
