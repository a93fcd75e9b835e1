"""Sensitivity peaks and step responses of a stable loop, with its delays exact."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import trapezoid

from lmisyn.verify.documents.fields import Matrix

from .loop import Loop

FUNCTIONS = ("S", "T", "CS")
_SAMPLES = 2048  # on each time span
_SETTLED = 0.02
_PHASE_STARTS = 2


def singular_values(loop: Loop, name: str, frequencies: Matrix) -> Matrix:
    """The largest singular value of S = (I + G K)⁻¹, of T = I - S or of CS = K S."""
    s = loop.on_axis(frequencies)
    return np.linalg.svd(_function(name, loop.G(s), loop.K(s))[0], compute_uv=False)[:, 0]


def _function(name: str, G: Matrix, K: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """S, T or CS; and the F and H with which a change of G changes it by -F dG H."""
    identity = np.eye(G.shape[1])
    S = np.linalg.inv(identity + G @ K)
    CS = K @ S
    return (S, S, CS) if name == "S" else (identity - S, -S, CS) if name == "T" else (CS, CS, CS)


def peaks(loop: Loop) -> dict[str, tuple[float, float]]:
    """The peak of each of S, T and CS, and its frequency. An ideal derivative's CS is infinite."""
    grid = loop.frequencies()
    found = {name: _peak(partial(singular_values, loop, name), grid, 40, 6) for name in FUNCTIONS}
    if len(far := loop.unresolved()):
        for name, peak in found.items():
            found[name] = max(peak, _peak(partial(_at_worst_phases, loop, name), far, 2, 3))
    return {**found, "CS": (np.inf, np.inf)} if loop.law.derivative.any() else found


def _at_worst_phases(loop: Loop, name: str, frequencies: Matrix) -> Matrix:
    """The gain if each delay that turns faster than the grid takes its worst phase.

    Each step makes the reciprocal of the gain least, as far as it is linear in the delays' factors.
    """
    w = np.repeat(frequencies, _PHASE_STARTS)
    s, delays = loop.on_axis(w), np.unique(loop.plant.delays)
    which = np.searchsorted(delays, loop.plant.delays)
    members = which[:, :, None] == np.arange(len(delays))
    rational, K, fixed = loop.plant.rational(s), loop.K(s), np.exp(-np.outer(s, delays))
    free, best = np.outer(w, delays) > 4, np.zeros(len(w))
    starts = np.exp(2j * np.pi * np.random.default_rng(0).random((_PHASE_STARTS, len(delays))))
    factors = np.tile(starts, (len(frequencies), 1))
    for _ in range(10):
        factors = np.where(free, factors, fixed)
        value, F, H = _function(name, rational * factors[:, which], K)
        if not np.isfinite(value).all():  # LAPACK would never return
            raise np.linalg.LinAlgError("the response overflows")
        left, gains, right = np.linalg.svd(value)
        best = np.maximum(best, gains[:, 0])
        u, v = left[:, None, :, 0].conj(), right[:, 0, :, None].conj()
        pulls = np.tensordot(rational * (H @ v @ u @ F).swapaxes(1, 2), members, 2)
        rest = gains[:, :1] - np.sum(free * pulls * factors, axis=1, keepdims=True)
        factors = -np.exp(1j * (np.angle(rest) - np.angle(pulls)))
    return best.reshape(-1, _PHASE_STARTS).max(axis=1)


def _peak(
    gain: Callable[[Matrix], Matrix], grid: Matrix, most_tops: int, zooms: int
) -> tuple[float, float]:
    values = gain(grid)
    padded = np.pad(values, 1)
    tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    tops = tops[np.argsort(-values[tops])[:most_tops]]
    low, high = grid[np.maximum(tops - 1, 0)], grid[np.minimum(tops + 1, len(grid) - 1)]
    best, rows = (values[tops[0]], grid[tops[0]]), np.arange(len(tops))
    for _ in range(zooms):
        zoom = np.linspace(low, high, 9, axis=1)
        values = gain(zoom.ravel()).reshape(zoom.shape)
        best = max(best, (values.max(), zoom.flat[values.argmax()]))
        centre = np.clip(values.argmax(axis=1), 1, 7)
        low, high = zoom[rows, centre - 1], zoom[rows, centre + 1]
    return float(best[0]), float(best[1])


def step_responses(loop: Loop) -> tuple[Matrix, Matrix, Matrix]:
    """Times, outputs and final outputs for a unit step in each set point, then in each load.

    Loads add to the plant's inputs. The outputs have shape (times, outputs, outputs + inputs).
    The Laplace transform is inverted over spans that grow fourfold until all has settled, so that
    fast and slow motions are both resolved.
    """
    grid = loop.frequencies()
    sensitivity = singular_values(loop, "S", grid)
    active = grid[sensitivity < 0.5 * min(1.0, sensitivity[-1])]
    span = min(4 / active.max() if len(active) else 1 / loop.rates[1], loop.longest_delay or np.inf)
    times, outputs, swing = [np.zeros(0)], [], np.zeros(loop.outputs + loop.inputs)
    for _ in range(20):
        t, y = _inverted(loop, span)
        fresh = t > times[-1].max(initial=-1)
        times.append(t[fresh])
        outputs.append(y[fresh])
        final = _closed(loop, np.array([1e-8 / span + 0j]))[0].real
        swing = np.maximum(swing, np.abs(y - final).max(axis=(0, 1)))
        late = np.abs(y[len(y) // 2 :] - final).max(axis=(0, 1))
        if span > 3 * loop.longest_delay and (late <= 1e-4 * swing).all():
            break
        span *= 4
    return np.concatenate(times), np.concatenate(outputs), final


def _closed(loop: Loop, s: Matrix) -> Matrix:
    """[T, S G]: from the set points and the loads to the outputs."""
    G = loop.G(s)
    L = G @ loop.K(s)
    return np.linalg.solve(np.eye(loop.outputs) + L, np.concatenate([L, G], axis=2))


def _inverted(loop: Loop, span: float) -> tuple[Matrix, Matrix]:
    """The step responses on [0, span), by the Bromwich integral as a damped Fourier series.

    A Gaussian window two samples wide rounds off jumps without the overshoot of truncation.
    The jump at t = 0 is kept out of it, since it can dwarf the error that follows.
    """
    step, damping = span / _SAMPLES, 7 / span
    s = damping + 1j * np.pi / span * np.arange(_SAMPLES + 1)
    jump = _closed(loop, np.array([1e9 * max(loop.rates[1], 1 / step) + 0j])).real
    spectrum = (_closed(loop, s) - jump) * (np.exp(2 * (step * s) ** 2) / s)[:, None, None]
    t = step * np.arange(_SAMPLES)
    damped = np.fft.irfft(spectrum, axis=0)[:_SAMPLES]
    return t, jump + damped * (np.exp(damping * t) / step)[:, None, None]


def response_figures(loop: Loop) -> dict[str, list[dict[str, Any]]]:
    """The figures of each step response. IAE and ISE sum over the outputs; an offset has none.

    Overshoot is in percent. Settling is into 2 % of a set point's step or of a load's peak.
    """
    t, y, final = step_responses(loop)
    targets = np.eye(*final.shape)
    figures: dict[str, list[dict[str, Any]]] = {"set_point": [], "load": []}
    for j in range(final.shape[1]):
        motion, error = y[:, :, j] - final[:, j], y[:, :, j] - targets[:, j]
        size = 1.0 if j < loop.outputs else float(np.abs(error).max())
        offset = float(np.abs(final[:, j] - targets[:, j]).max())
        offset *= offset > 1e-5 * size
        entry = {
            "settling_time": t[np.abs(motion).max(axis=1) > _SETTLED * size].max(initial=0),
            "offset": offset,
            "iae": np.inf if offset else trapezoid(np.abs(motion).sum(axis=1), t),
            "ise": np.inf if offset else trapezoid((motion**2).sum(axis=1), t),
        }
        if j < loop.outputs:
            figures["set_point"].append({"overshoot": 100 * max(0, motion[:, j].max()), **entry})
        else:
            figures["load"].append({"peak": size, **entry})
    return figures
