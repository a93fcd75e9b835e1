"""Low-order models with a delay, as the tuning recipes need them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq, least_squares

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.pid_response import Response
from lmisyn.problems.errors import InputError
from lmisyn.problems.models.transfer import Element

_FADED = 0.03  # of the steady gain, where a fit ends if the phase never crosses over
_NEGLIGIBLE = 1e-3  # a fitted lag or delay, times the highest frequency fitted


@dataclass(frozen=True)
class Lags:
    """``gain exp(-delay s) / (a2 s² + a1 s + 1)``, divided by s if ``integrating``."""

    gain: float
    delay: float
    a1: float = 0.0
    a2: float = 0.0
    integrating: bool = False

    @property
    def element(self) -> Element:
        den = (self.a2, self.a1, 1.0, *[0.0] * self.integrating)
        return Element((self.gain,), den, self.delay)

    @property
    def damping(self) -> float:
        return self.a1 / (2 * np.sqrt(self.a2)) if self.a2 else np.inf


def time_scales(*elements: Element) -> Matrix:
    """The elements' delays and time constants; just 1 if they have none."""
    roots = np.abs(np.concatenate([[], *(g.poles for g in elements), *(g.zeros for g in elements)]))
    times = np.append(1 / roots[roots > 0], [g.delay for g in elements if g.delay])
    return times if len(times) else np.ones(1)


def as_lags(g: Element, order: int = 2) -> Lags:
    """``g`` itself if it has at most ``order`` lags and no zeros, else a fit to it."""
    integrating = g.den[-1] == 0
    rest = g.den[:-1] if integrating else g.den
    if g.num[-1] == 0 or rest[-1] == 0 or (np.roots(rest).real >= 0).any():
        raise InputError(
            f"this recipe needs a stable or once integrating element with a steady-state gain, "
            f"not {g}; the lmi method has no such limit"
        )
    order -= integrating
    if len(g.num) == 1 and len(rest) <= order + 1:
        a2, a1 = (c / rest[-1] for c in (0.0, 0.0, *rest)[-3:-1])
        return Lags(g.num[0] / rest[-1], g.delay, a1, a2, integrating)
    order = int(np.clip(len(rest) - len(g.num), 1, max(order, 1)))
    fit = fitted_lags(lambda s: g(s) * s**integrating, g.num[-1] / rest[-1], time_scales(g), order)
    return replace(fit, integrating=integrating)


def _band(response: Response, gain: float, times: Matrix) -> tuple[Matrix, Matrix]:
    """Frequencies up to the phase crossover, and the phase; the last is past -π if it crosses."""
    w = np.geomspace(0.01 / times.max(), 30 / times.min(), 2000)
    values = response(1j * w) / gain
    phase = np.unwrap(np.angle(values))
    crossed = np.flatnonzero(phase < -np.pi)
    end = crossed[0] if len(crossed) else np.flatnonzero(np.abs(values) > _FADED).max(initial=1)
    return w[: end + 1], phase[: end + 1]


def fitted_lags(
    response: Response,
    gain: float,
    times: Matrix,
    order: int,
    *,
    by_step: bool = False,
    least_delay: float = 0.0,
) -> Lags:
    """One or two lags and a delay, with the least relative error up to the phase crossover.

    ``by_step`` takes the least squared error of the step response instead, by Parseval's theorem.
    """
    top = _band(response, gain, times)[0][-1]
    z = 1j * (np.geomspace(1e-4, 3, 150) if by_step else np.geomspace(0.01, 1, 60))
    target = response(top * z) * np.exp(least_delay * top * z) / gain

    def errors(x: Matrix) -> Matrix:
        model = np.exp(-x[0] * z) / np.polyval([*x[:0:-1], 1], z)
        size = np.sqrt(z.imag) if by_step else np.maximum(np.abs(target), np.abs(model))
        error = (model - target) / size
        return np.append(error.real, error.imag)

    starts = ([1.0, lag, lag][: order + 1] for lag in (1.0, 10.0, 100.0))
    best = min((least_squares(errors, x, bounds=(0, np.inf)) for x in starts), key=lambda r: r.cost)
    x = np.where(best.x > _NEGLIGIBLE, best.x, 0)
    return Lags(gain, least_delay + x[0] / top, x[1] / top, x[2] / top**2 if order == 2 else 0.0)


def first_order_model(g: Element) -> Lags:
    """The lag and delay that match ``g`` at zero and at its phase crossover, (6.10)-(6.12)."""
    fit = as_lags(g, order=1)
    if fit.integrating:
        raise InputError("this recipe needs a plant that settles, but it integrates")
    w, phase = _band(g, fit.gain, time_scales(g))
    if (len(g.num) == 1 and len(g.den) <= 2) or phase[-1] > -np.pi or len(w) < 2:
        return fit
    crossover = brentq(lambda x: g(1j * x).imag, w[-2], w[-1], xtol=1e-12 * w[-1])
    drop = abs(fit.gain / g(1j * crossover))
    if drop <= 1:
        return fit
    lag = np.sqrt(drop**2 - 1) / crossover
    return Lags(fit.gain, (np.pi - np.arctan(crossover * lag)) / crossover, lag)
