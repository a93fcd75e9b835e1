"""Dominant pole placement for one loop (Wang, Ye, Cai and Hang, chapter 6)."""

from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.pid_response import NoController, PidLaw, pid_terms
from lmisyn.problems.models.transfer import Element

from .reduction import Lags, time_scales

_MOST_CROSSINGS = 16
_THIRD_POLE = 10  # times further left than the pair, (6.9)
_MATCHED_AT = 0.1  # s h, at which sampled and continuous gains are made equal
_LARGEST_KP = 1e7  # over the gain that the plant needs at the pole
_MOST_TURNS = 5000  # radians of the delay with a loop gain near 1, beyond which poles abound
_ROOT_RESIDUAL, _SAME_ROOT = 1e-7, 1e-5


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
        raise NoController("the plant is a constant gain")
    return h, np.poly(np.exp(h * np.array([pole, pole.conjugate(), _THIRD_POLE * pole.real]))).real[
        1:
    ]


def _matched(roots: Matrix, h: float) -> Matrix:
    """The continuous counterparts of sampled poles or zeros."""
    if ((roots.imag == 0) & (roots.real <= 0)).any():
        raise NoController(
            "its sampled design has a root on the negative axis; ask for other poles"
        )
    return np.log(roots.astype(complex)) / h


def approximate(model: Lags, pole: complex, tau: float | None = None) -> PidLaw:
    """Section 6.2.2: place three poles of the model sampled at its delay, and match back."""
    h, (p1, p2, p3) = _sampled_target(model, pole)
    lag = np.exp(-h / model.a1) if model.a1 else 0.0
    k = np.array([p1 + 1 + lag, p2 - lag, p3]) / (model.gain * (1 - lag))
    shape = np.poly(_matched(np.roots(k), h)).real
    s, z = _MATCHED_AT / h, np.exp(_MATCHED_AT)
    Kd, Kp, Ki = shape * np.polyval(k, z) / (z - 1) * s / np.polyval(shape, s)
    return PidLaw(np.array([Kp, Ki, Kd]), tau)


def cancelling(model: Lags, pole: complex, tau: float | None = None) -> PidLaw:
    """Sections 6.2.5 and 6.2.6: a PI or PID cancels the lags and a lead-lag places the poles."""
    h, (p1, p2, p3) = _sampled_target(model, pole)
    k1, k2, k3 = p1 + p2 + 1, p3, p1 + 1  # (6.15)-(6.17), for unit gain
    beta, alpha = -_matched(np.array([-k2 / k1, -k3]), h).real
    s, z = _MATCHED_AT / h, np.exp(_MATCHED_AT)
    k = (k1 * z + k2) / ((z - 1) * (z + k3)) * s * (s + alpha) / (s + beta) / model.gain
    if model.a2:
        return PidLaw(k * np.array([model.a1, 1, model.a2]), tau, (beta, alpha))
    if alpha <= 0:
        raise NoController("its lag is unstable; ask for slower poles")
    # A PI times a lead-lag is a PID with the filter 1/α.
    Ki = k * beta / alpha
    Kp = (k * (1 + model.a1 * beta) - Ki) / alpha
    return PidLaw(np.array([Kp, Ki, (k * model.a1 - Kp) / alpha]), 1 / alpha)


class PlacingFamily:
    """The PIDs that put a closed-loop pole of ``g`` exactly at ``pole``, by their Kp; (6.26)."""

    def __init__(self, g: Element, pole: complex, tau: float | None = None) -> None:
        self.g, self.pole, self.tau = g, pole, tau
        value = complex(g(np.array(pole)))
        if not 0 < abs(value) < np.inf:
            raise NoController("the plant has a pole or a zero at the place asked for")
        terms = pid_terms(np.array(pole), tau)[1:]
        wanted = np.array([-1 / value, -1])
        rest = np.linalg.solve([terms.real, terms.imag], [wanted.real, wanted.imag])
        self.offset, self.direction = np.vstack([[0, 1], rest]).T
        self.scale = 1 / abs(value)

    def __call__(self, kp: float) -> PidLaw:
        return PidLaw(self.offset + kp * self.direction, self.tau)

    def intervals(self, edge: float) -> list[list[float]]:
        """The intervals of Kp in which no other pole is to the right of ``edge``.

        Poles cross the line only at the gains where the root locus meets it, so one count
        settles each interval between them.
        """
        found: list[list[float]] = []
        for low, high in pairwise([-np.inf, *self._crossings(edge), np.inf]):
            if self._poles_right_of(edge, float(self.inside(low, high, 1)[0])) == 2:
                if found and found[-1][1] == low:
                    low = found.pop()[0]
                found.append([low, high])
        return found

    def inside(self, low: float, high: float, count: int) -> Matrix:
        """Evenly spaced gains within an interval, or within the near part of an unbounded one."""
        reach = 4 * max([self.scale, *(abs(end) for end in (low, high) if np.isfinite(end))])
        return np.linspace(max(low, -reach), min(high, reach), count + 2)[1:-1]

    def _grid(self, edge: float) -> Matrix:
        times = np.append(time_scales(self.g), [-1 / edge, self.tau or -1 / edge])
        return np.geomspace(1e-3 / times.max(), 1e3 / times.min(), 4000)

    def _poles_right_of(self, edge: float, kp: float) -> float:
        """The count of closed-loop poles, by the turns of 1 + G K along the line."""
        g, law, w = self.g, self(kp), self._grid(edge)
        w = np.concatenate([[0], w, w[-1] * np.geomspace(1.1, 1e8, 200)])
        with np.errstate(all="ignore"):
            loud = np.flatnonzero(np.abs(g(edge + 1j * w) * law(edge + 1j * w)) >= 1).max(initial=0)
            top = w[min(loud + 1, len(w) - 1)]
            if top * g.delay > _MOST_TURNS or (len(g.num) == len(g.den) and not self.tau):
                return np.inf
            s = edge + 1j * np.union1d(w[w <= top], np.linspace(0, top, int(8 * top * g.delay)))
            poles = np.append(g.poles, [0, -1 / self.tau] if self.tau else 0)
            # The open loop's poles are multiplied out, so that none near the line hides a turn.
            values, factors = 1 + g(s) * law(s), np.angle(np.subtract.outer(s, poles))
        phase = np.unwrap(np.angle(values) + factors.sum(axis=1))
        rest = np.sum(np.pi / 2 - factors[-1]) - (np.angle(values[-1]) if top < w[-1] else 0)
        return float(np.round(len(poles) / 2 - (phase[-1] - phase[0] + rest) / np.pi))

    def _crossings(self, edge: float) -> Matrix:
        def locus(w: Matrix) -> tuple[Matrix, Matrix]:
            s = edge + 1j * np.asarray(w)
            fixed, varying = (PidLaw(k, self.tau)(s) for k in (self.offset, self.direction))
            return self.g(s) * fixed, self.g(s) * varying

        def gain(w: Matrix) -> Matrix:
            fixed, varying = locus(w)
            return -(1 + fixed) / varying

        w = self._grid(edge)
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
        return np.unique([k for k in gains if abs(k) < _LARGEST_KP * self.scale])

    def most_robust(self, intervals: list[list[float]]) -> float:
        """The Kp with the lowest sensitivity peak; gains of one sign if there are any."""
        s = 1j * abs(self.pole) * np.geomspace(0.03, 300, 600)
        plant = self.g(s)

        def rank(kp: float) -> tuple[bool, float]:
            law = self(kp)
            return len(set(np.sign(law.gains))) > 1, -np.abs(1 + plant * law(s)).min()

        trials = np.concatenate([self.inside(low, high, 19) for low, high in intervals])
        return float(min(trials, key=rank))


def rightmost_poles(g: Element, law: PidLaw, scale: float) -> Matrix:
    """Roots of 1 + G K by Newton's method from a fan of starts, rightmost first."""
    lags = [1 / law.tau] if law.tau else []
    open_poles = np.concatenate([g.poles, [0], np.negative([*lags, *(law.lead_lag or ())[1:]])])
    reach = 30 * max(scale, 1 / (g.delay or np.inf))
    fan = np.outer(np.geomspace(scale / 10, reach, 30), np.exp(1j * np.linspace(1.5, 3.1, 8)))
    s = np.append(fan, open_poles + 0.01j * scale)
    with np.errstate(all="ignore"):
        for _ in range(60):
            h = 1e-7 * np.abs(s)
            value, nearby = (1 + g(z) * law(z) for z in (s, s + h))
            # With the open loop's poles multiplied out, nothing repels the iterates.
            s = s - 1 / ((nearby / value - 1) / h + (1 / np.subtract.outer(s, open_poles)).sum(1))
            s = np.where(np.isfinite(s), s, fan[0, 0])
        s = s[np.abs(1 + g(s) * law(s)) < _ROOT_RESIDUAL]
    roots: list[complex] = []
    for root in s.real + 1j * np.abs(s.imag) * (np.abs(s.imag) > _SAME_ROOT / 10 * np.abs(s)):
        if all(abs(root - known) > _SAME_ROOT * abs(root) for known in roots):
            roots += [root, root.conjugate()] if root.imag else [root]
    return np.array(sorted(roots, key=lambda root: (-root.real, -root.imag)))
