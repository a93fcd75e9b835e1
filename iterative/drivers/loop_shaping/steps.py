"""Step responses of a stable PID loop with exact delays, and their figures.

A stable H has the step response y(t) = (2/π) ∫ Re H(jω) sin(ω t) dω/ω. In log ω and log t that is
a convolution, so one FFT gives y on a logarithmic grid, which resolves fast and slow motions alike.
"""

import numpy as np
from scipy.fft import next_fast_len
from scipy.integrate import trapezoid
from scipy.special import loggamma

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.pid_response import PidLaw
from lmisyn.problems.models.process import Process

from .peaks import INPUT_SENSITIVITY, LIMITED, loop_band, peaks

_SETTLED = 0.02
_AT_REST = 1e-5  # of a response's size; smaller offsets and motions are rounding
_COARSEST = 2e-3  # step in log ω
_PER_DAMPING = 40  # steps within a resonance, whose ringing lasts some 1/ζ periods
_MOST_ENTRIES = 400_000
_PADDING = 15.0  # in log ω, so that the earliest times do not wrap round into the latest
_BLUR = 1.2  # samples; rounds off jumps, which would otherwise overshoot


def loop_figures(process: Process, law: PidLaw) -> dict[str, object]:
    """What a tuning states about its loop. The figures mean nothing unless the loop is stable."""
    found = {name: x for name, (x, _) in peaks(process, law, [*LIMITED, INPUT_SENSITIVITY]).items()}
    action = np.linalg.svd(process.steady_gain() @ law.integral_gain, compute_uv=False)[-1]
    return {
        "achieved": None if process.integrating else 1 / action,
        "input_peak": found.pop(INPUT_SENSITIVITY),
        "peaks": found,
        "responses": step_figures(*step_responses(process, law, found["S"])),
    }


def step_responses(process: Process, law: PidLaw, peak: float) -> tuple[Matrix, Matrix, Matrix]:
    """Times, outputs and final outputs for a unit step in each set point, then in each load.

    Loads add to the plant's inputs. The outputs have shape (times, outputs, outputs + inputs).
    ``peak`` is that of S, whose reciprocal bounds the damping of the poles that the loop has made.
    """
    (low, high), (outputs, inputs) = loop_band(process, law), process.shape
    damping = np.abs(process.poles.real / process.poles).min(initial=0.2 / peak)
    span = np.log(high / low)
    step = max(min(_COARSEST, damping / _PER_DAMPING), span * outputs * inputs / _MOST_ENTRIES)
    w = low * np.exp(np.arange(0, span, step))
    count = next_fast_len(int((span + _PADDING) / step))
    G = process(1j * w)
    L = G @ law(1j * w)
    H = np.linalg.solve(np.eye(outputs) + L, np.concatenate([L, G], axis=2)).real
    final, fading = H[0], np.exp(-((5 * w / high) ** 2))[:, None, None]
    # The Mellin transform of the sine, Γ(z) sin(π z/2), on the imaginary axis.
    eta = 2 * np.pi * np.fft.rfftfreq(count, step)[1:]
    sine = 1j * np.exp(loggamma(1j * eta) + np.pi * eta / 2) * -np.expm1(-np.pi * eta) / np.pi
    kernel = np.append(1, sine * np.exp(-((_BLUR * step * eta) ** 2) / 2))
    spectrum = np.fft.rfft((H - final) * fading, count, axis=0) * kernel[:, None, None]
    motion = np.fft.irfft(spectrum, count, axis=0)[: len(w)][::-1]
    t = 1 / w[::-1]
    trusted = (t > 1e3 / high) & (t < 1e-3 / low)
    t, motion = t[trusted], motion[trusted]
    sizes = np.abs(motion).max(axis=1)
    end = np.flatnonzero((sizes > _AT_REST * sizes.max(axis=0)).any(axis=1)).max(initial=1) + 1
    return np.append(0, t[1:end]), final + motion[:end], final


def step_figures(t: Matrix, y: Matrix, final: Matrix) -> dict[str, list[dict[str, float]]]:
    """The figures of each step response. IAE and ISE sum over the outputs; an offset has none.

    Overshoot is in percent. Settling is into 2 % of a set point's step or of a load's peak.
    """
    outputs, motion, targets = len(final), y - final, np.eye(*final.shape)
    sizes = np.append(np.ones(outputs), np.abs(y[:, :, outputs:]).max(axis=(0, 1)))
    offsets = np.abs(final - targets).max(axis=0)
    offsets *= offsets > _AT_REST * sizes
    outside = np.abs(motion).max(axis=1) > _SETTLED * sizes
    columns = {
        "settling_time": (t[:, None] * outside).max(axis=0),
        "offset": offsets,
        "iae": np.where(offsets, np.inf, trapezoid(np.abs(motion).sum(axis=1), t, axis=0)),
        "ise": np.where(offsets, np.inf, trapezoid((motion**2).sum(axis=1), t, axis=0)),
    }
    steps = [{name: row[j] for name, row in columns.items()} for j in range(len(sizes))]
    overshoots = (100 * motion.diagonal(axis1=1, axis2=2).max(axis=0, initial=0)).round(3)
    return {
        "set_point": [{"overshoot": overshoots[j], **steps[j]} for j in range(outputs)],
        "load": [{"peak": sizes[j], **steps[j]} for j in range(outputs, len(sizes))],
    }
