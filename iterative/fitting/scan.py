"""Find each delay roughly, by trying a first-order lag at every delay at once."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from lmisyn.problems.arrays import Matrix

from .problem import TINY, Channel, Problem, row_basis
from .simulation import lag_responses

_NEARLY = 0.8  # as good as the best delay
_NOVEL = 1e-9  # a response with less energy beyond the other signals' is rounding


def first_order_candidates(
    problem: Problem, j: int, known: Sequence[Channel] | None = None
) -> list[Channel]:
    """The lag and delay that best explain the response to input j, after any earlier rival.

    A periodic test fits as well half a period later, so the earliest delay that is nearly as
    good comes first. Until the other channels are ``known``, banks of lags stand in for them.
    """
    record, dt, first = problem.records[problem.liveliest(j)], problem.dt, problem.first
    bank = [Channel((-1 / tau,)) for tau in _time_constants(problem, ratio=3)]
    others = [problem.background(bank)]
    for k in range(len(record.u)):
        if k != j:
            others += [problem.forced(record, k, c) for c in ([known[k]] if known else bank)]
    basis = row_basis(np.vstack(others))
    residual = record.y[first:] - basis @ record.y[first:] @ basis
    size = fft.next_fast_len(2 * problem.samples, real=True)
    spectra = fft.rfft(np.pad(np.vstack([residual, basis]), ((0, 0), (first, 0))), size)

    shifts = np.arange(round(problem.delays[0] / dt), round(problem.delays[1] / dt) + 1)
    taus = _time_constants(problem, ratio=2)
    explained = np.zeros((len(taus), len(shifts)))
    for row, tau in zip(explained, taus, strict=True):
        x = lag_responses(np.array([-1 / tau]), record.u[j], dt)[0]
        products = fft.irfft(spectra * fft.rfft(x, size).conj(), size)[:, shifts]
        sums = np.r_[0, np.cumsum(x**2)]
        energy = sums[problem.samples - shifts] - sums[np.maximum(first - shifts, 0)]
        novel = energy - np.sum(products[1:] ** 2, axis=0)
        row[:] = products[0] ** 2 / (np.abs(novel) + _NOVEL * sums[-1] + TINY**2)

    profile = explained.max(axis=0)
    good = profile >= _NEARLY * profile.max()
    start = int(np.argmax(good))
    stop = start + int(np.argmin(np.r_[good[start:], False]))
    peaks = {start + int(np.argmax(profile[start:stop])), int(np.argmax(profile))}
    return [
        Channel(
            (-1 / taus[np.argmax(explained[:, k])],), 0, np.clip(shifts[k] * dt, *problem.delays)
        )
        for k in sorted(peaks)
    ]


def _time_constants(problem: Problem, ratio: int) -> Matrix:
    count = round(np.log(problem.samples) / np.log(ratio)) + 1
    return np.geomspace(problem.dt, problem.duration, count)
