"""Put logged signals on an even time grid, and say what had to be mended."""

import numpy as np
from scipy.ndimage import median_filter

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.problems.models.log import Log, held_means

LEAST_ROWS = 20
_JITTER = 0.02  # of a step; more than this is not the rounding of printed times
_ON_GRID = 1e-4  # of a step
_MOST_REPEATS = 0.25  # of the rows; fewer are moves logged as two rows
_SPIKE = 3  # times the range of the smoothed signal


def sampled(
    time: Matrix,
    inputs: dict[str, Matrix],
    outputs: dict[str, Matrix],
    places: Matrix,
    notes: list[str],
) -> Log:
    """The log that the signals make. ``places`` are their lines, and NaN marks a gap."""
    if np.isnan(time).any():
        notes.append(f"Rows with no time were left out ({_count(np.isnan(time), places)}).")
    first, rows = _in_order(time, places)
    earliest = np.array([x[first] for x in inputs.values()])
    time, places = time[rows], places[rows]
    u = np.column_stack([_held(name, x[rows], places, notes) for name, x in inputs.items()])
    y = np.column_stack(
        [_joined(name, x[rows], time, places, notes) for name, x in outputs.items()]
    )
    before = np.where(np.isnan(earliest), u[0], earliest)
    stepped = bool((before != u[0]).any())  # logged as two rows at the first time
    start, time = float(time[0]), time - time[0]
    steps, dt = np.diff(time), time[-1] / (len(time) - 1)
    if np.abs(time - dt * np.arange(len(time))).max() > _JITTER * dt:
        dt = max(float(np.median(steps)), dt / 4)
        grid = dt * np.arange(int(time[-1] / dt + _JITTER) + 2)
        nearest = np.rint(time / dt) * dt
        time = np.where(
            np.abs(time - nearest) < _ON_GRID * np.minimum(dt, steps.min()), nearest, time
        )
        u = held_means(np.r_[time, time[-1] + 2 * dt], u, grid)
        y = np.column_stack([np.interp(grid[:-1], time, signal) for signal in y.T])
        notes.append(
            f"The times are uneven, so the log was resampled every {dt:.6g}. The longest step is "
            f"{steps.max():.6g}, after line {places[np.argmax(steps)]}."
        )
    names, dt = (tuple(inputs), tuple(outputs)), float(f"{dt:.12g}")
    return Log(u, y, before if stepped else u[0], dt, start, *names, tuple(notes), stepped)


def _count(flags: Matrix, places: Matrix) -> str:
    return f"{np.count_nonzero(flags)}, the first on line {places[np.argmax(flags)]}"


def _in_order(time: Matrix, places: Matrix) -> tuple[int, Matrix]:
    """The oldest row, and one for each time in order. Of two at one time, the later counts."""
    rows = np.flatnonzero(np.isfinite(time))
    if len(rows) < LEAST_ROWS:
        raise InputError(f"the log has {len(rows)} rows with a time; it needs {LEAST_ROWS} or more")
    if np.sum(np.sign(np.diff(time[rows]))) < 0:
        rows = rows[::-1]
    steps = np.diff(time[rows])
    if (steps < 0).any():
        raise InputError(
            f"time runs backwards at line {places[rows[np.argmax(steps < 0) + 1]]}; correct the "
            "clock, or give the sampling interval with --dt"
        )
    if np.mean(steps == 0) > _MOST_REPEATS:
        raise InputError(
            f"times repeat, first at line {places[rows[np.argmax(steps == 0) + 1]]}; save them "
            "with more digits, or give the sampling interval with --dt"
        )
    return int(rows[0]), rows[np.r_[steps > 0, True]]


def _known(name: str, signal: Matrix, places: Matrix, notes: list[str], remedy: str) -> Matrix:
    gaps = np.isnan(signal)
    if gaps.all():
        raise InputError(f"column {name!r} has no values")
    if gaps.any():
        notes.append(f"Gaps in {name!r} were {remedy} ({_count(gaps, places)}).")
    sizes = np.abs(signal[~gaps])
    if sizes.max() > 1e50 or 0 < sizes.max() < 1e-50:
        raise InputError(f"column {name!r} is beyond the limits of 1e-50 to 1e50; rescale it")
    return np.flatnonzero(~gaps)


def _held(name: str, signal: Matrix, places: Matrix, notes: list[str]) -> Matrix:
    known = _known(name, signal, places, notes, "filled with the value before")
    return signal[known[np.maximum(np.searchsorted(known, np.arange(len(signal)), "right") - 1, 0)]]


def _joined(name: str, signal: Matrix, time: Matrix, places: Matrix, notes: list[str]) -> Matrix:
    known = _known(name, signal, places, notes, "interpolated")
    smooth = median_filter(signal[known], 5, mode="mirror")
    spikes = np.abs(signal[known] - smooth) > _SPIKE * np.ptp(smooth)
    if spikes.any() and np.ptp(smooth):
        notes.append(f"Spikes in {name!r} were interpolated ({_count(spikes, places[known])}).")
        known = known[~spikes]
    return np.interp(time, time[known], signal[known])
