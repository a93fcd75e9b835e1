"""Multi-loop PID from the dynamic relative interaction (Wang, Ye, Cai and Hang, chapter 5)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmisyn.problems.models.transfer import TransferMatrix

from .pairing import dria
from .reduction import Lags, as_lags, time_scales

_CRITICAL = 1 - 1e-9  # damping, with room for the rounding of two equal lags
_NO_DELAY = 1e-3  # of the lag; such a loop is made four times as fast as its lag

# A rule gives Kp, Ki and Kd from a model and a closed-loop time constant.
Rule = Callable[[Lags, float], tuple[float, float, float]]


def imc(model: Lags, closed_loop_time: float) -> tuple[float, float, float]:
    """Table 5.2: the controller inverts the lags. An integrating loop gets no integral action."""
    k = 1 / (model.gain * (closed_loop_time + model.delay))
    return (k, 0.0, k * model.a1) if model.integrating else (k * model.a1, k, k * model.a2)


def simc(model: Lags, closed_loop_time: float) -> tuple[float, float, float]:
    """The series settings (5.18)-(5.20) in parallel form; IMC where there is no real lag."""
    if model.damping < _CRITICAL or not (model.a1 or model.integrating):
        return imc(model, closed_loop_time)
    horizon = closed_loop_time + model.delay
    if model.integrating:
        k, reset, rate = 1 / (model.gain * horizon), 4 * horizon, model.a1
    else:
        slow = (model.a1 + np.sqrt(max(model.a1**2 - 4 * model.a2, 0))) / 2
        k, reset, rate = slow / (model.gain * horizon), min(slow, 4 * horizon), model.a2 / slow
    return k * (1 + rate / reset), k / reset, k * rate


@dataclass(frozen=True)
class TunedLoop:
    """One loop's model, the same with its interaction, and the gains for that."""

    model: Lags
    equivalent: Lags
    closed_loop_time: float
    gains: tuple[float, float, float]


def tune_loops(
    G: TransferMatrix, rule: Rule, closed_loop_times: Sequence[float] | None = None
) -> list[TunedLoop]:
    """Algorithm 5.1 for the diagonal pairing. By default each loop is as fast as its delay."""
    loops = range(G.shape[0])
    models = [as_lags(G[i, i]) for i in loops]

    def speed(i: int, model: Lags) -> float:
        if closed_loop_times is not None:
            return closed_loop_times[i]
        lag = model.a1 or float(np.median(time_scales(*G.elements[i])))
        return model.delay if models[i].delay > _NO_DELAY * lag else max(model.delay, lag / 4)

    times = np.array([speed(i, models[i]) for i in loops])
    delays = np.array([model.delay for model in models])
    tuned = []
    for i, model in enumerate(models):
        frequency = 1 / (times[i] + delays[i])  # (5.22)
        s = 1j * frequency
        P = 1 + np.diag((times * s + 1) * np.exp(delays * s) - 1)  # (5.23)
        interaction = complex(dria(G(s), i, i, closed=G(s) * P).sum())  # (5.24)
        equivalent = replace(  # (5.27)-(5.31)
            model,
            gain=model.gain * max(1, abs(1 + interaction)),
            delay=model.delay + max(0, -float(np.angle(1 + interaction)) / frequency),
        )
        time = speed(i, equivalent)
        tuned.append(TunedLoop(model, equivalent, time, rule(equivalent, time)))
    return tuned
