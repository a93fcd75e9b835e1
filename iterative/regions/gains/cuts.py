"""Propose weights or a cut for one piece of a box. Bad advice costs time, never soundness."""

import math

import numpy as np
import scipy.optimize

from lmisyn.iterative.regions.splitting import Cut
from lmisyn.problems.arrays import Matrix
from lmisyn.verify.exact.gains.bernstein import MAX_TERMS, Piece

_MOST_OCTAVES = 900  # of a weight, which must stay a double

_log2 = np.frompyfunc(lambda entry: math.log2(abs(entry)) if entry else -math.inf, 1, 1)


def _signs_and_logs(coefficients: Matrix) -> tuple[Matrix, Matrix]:
    logs = _log2(coefficients).astype(float)
    return np.where(coefficients < 0, -1.0, np.isfinite(logs)), logs


class Single:
    """Advice for a piece on which one polynomial must keep its sign."""

    def __init__(self, piece: Piece) -> None:
        self.piece = piece
        self.sign = -1.0 if piece.coefficients.flat[0] < 0 else 1.0

    def weights(self) -> Matrix | None:
        return np.array([[self.sign]])

    def cut(self) -> Cut | None:
        """Cut across a coefficient of the wrong sign, on the smallest face that has one."""
        signs, logs = _signs_and_logs(self.piece.coefficients[0])
        wrong = np.argwhere(signs == -self.sign)
        inner = ((wrong > 0) & (wrong < np.array(signs.shape) - 1)).sum(axis=1)
        offers = []
        for index in wrong[np.argsort(inner, kind="stable")[:1]].tolist():
            for axis, i in enumerate(index):
                line = (*index[:axis], slice(None), *index[axis + 1 :])
                right, size = np.flatnonzero(signs[line] == self.sign), logs[line]
                if len(right) and right[0] < i < right[-1]:
                    first, last = right[0], right[-1]
                    power = (size[first] - size[last]) / (last - first)
                    excess = size[i] - size[first] + (i - first) * power
                    offers.append(
                        (excess - math.log2(math.comb(last - first, i - first)), axis, power)
                    )
                elif len(right) and right[0] < i and not self.piece.maps[axis][3]:
                    # The wrong sign wins far out on an infinite range: cut where it has won.
                    power = np.max((size[right] - size[i]) / (i - right)) + 2
                    offers.append((-math.inf, axis, power))
        if not offers:
            return None
        _, axis, power = max(offers)
        return Cut(axis, round(power))


class Pair:
    """Advice for a piece on which p(jω) = e + jω o must stay off zero.

    At one frequency the values of p lie in the hull of the coefficients. If the hull misses zero
    at both ends of the band, weights that follow its turn in between are sought.
    """

    def __init__(self, piece: Piece) -> None:
        self.band = piece.maps[-1]
        signs, logs = _signs_and_logs(piece.coefficients)
        self.log_omega, self.middle, self.power = self._measure(logs)
        self._exact = signs, logs.copy()
        logs[1] += self.log_omega
        self.logs = logs.max(axis=0)
        values = signs * np.exp2(logs - np.where(np.isfinite(self.logs), self.logs, 0))
        self.values = values[0] + 1j * values[1]
        self.spreads = [_spread(self.values[..., end]) for end in (0, -1)]

    def _measure(self, logs: Matrix) -> tuple[float, float, float]:
        """In log₂: a typical ω, and t at the band's arithmetic and geometric middles."""
        a, b, c, d = (math.log2(entry) if entry else None for entry in self.band)
        assert b is not None and c is not None
        if a is not None and d is not None:
            return (a - c + b - d) / 4, c - d, (a - b + c - d) / 2
        if d is not None:
            return (b - d) / 2 - 1, c - d, c - d - 4
        if a is not None:
            return (a - c) / 2 + 1, a - b, a - b + 4
        sizes = logs.reshape(2, -1, logs.shape[-1])[0, 0]
        known = np.flatnonzero(np.isfinite(sizes))
        typical = (
            (sizes[0] - sizes[known[-1]]) / known[-1] if len(known) > 1 and not known[0] else 0
        )
        return typical / 2, typical, typical

    def weights(self) -> Matrix | None:
        if max(self.spreads) >= math.pi:
            return None
        signs, logs = self._exact
        units = np.add.outer([0, self.log_omega], -self.middle * np.arange(MAX_TERMS))
        signs, logs = _times_powers(signs, 0), _times_powers(logs, -np.inf) + units.reshape(-1, 1)
        # Where ω and a gain both reach infinity, one of the highest weights may have to be zero.
        for unused in [[]] if self.band[3] else [[], [MAX_TERMS - 1], [-1]]:
            sizes = logs.copy()
            sizes[unused] = -np.inf
            top = sizes.max(axis=0)
            present = np.isfinite(top)
            found = _separating(signs[:, present] * np.exp2(sizes[:, present] - top[present]))
            if found is not None:
                found[unused] = 0
                scales = np.exp2(np.clip(units - units.mean(), -_MOST_OCTAVES, _MOST_OCTAVES))
                return found.reshape(2, -1) * scales
        return None

    def cut(self) -> Cut | None:
        """Cut the band, unless it is narrow and the hull holds zero at one of its ends."""
        spread, end = max((spread, -i) for i, spread in enumerate(self.spreads))
        last = self.values.ndim - 1
        if spread >= math.pi and _turns(self.values, last).max() < math.pi / 2:
            values, logs = self.values[..., end], self.logs[..., end]
            turns = [_turns(values, axis) for axis in range(last)]
            axis = int(np.argmax([turn.mean() for turn in turns]))
            index = np.unravel_index(turns[axis].argmax(), turns[axis].shape)
            sizes = logs[(*index[:axis], slice(None), *index[axis:])]
            known = np.flatnonzero(np.isfinite(sizes))
            if len(known) > 1:
                return Cut(axis, round(-np.diff(sizes[known[[0, -1]]]).item() / np.ptp(known)))
        return Cut(last, round(self.power))


def _times_powers(coefficients: Matrix, zero: float) -> Matrix:
    """A row of coefficients for each of e, t e, t² e, …, o, t o, t² o, …"""
    *shape, length = coefficients.shape[1:]
    result = np.full((2, MAX_TERMS, *shape, length + MAX_TERMS - 1), float(zero))
    for power in range(MAX_TERMS):
        result[:, power, ..., power : power + length] = coefficients
    return result.reshape(2 * MAX_TERMS, -1)


def _separating(columns: Matrix) -> Matrix | None:
    """A w with wᵀc > 0 for each column c: the normal at their hull's point nearest to zero."""
    system = np.vstack([columns, np.ones(columns.shape[1])])
    if not system.size:  # SciPy's solver must not be given an empty matrix
        return None
    try:
        mixture, _ = scipy.optimize.nnls(system, np.eye(len(system))[-1])
    except RuntimeError:  # its iteration limit
        return None
    nearest = columns[:, mixture > 0]
    normal = np.linalg.lstsq(nearest.T, np.ones(nearest.shape[1]), rcond=None)[0]
    return normal if np.all(normal @ columns > 0) else None


def _spread(values: Matrix) -> float:
    """The angle of the least sector that holds the nonzero ``values``."""
    angles = np.sort(np.angle(values[values != 0]))
    if not len(angles):
        return 0.0
    return float(2 * math.pi - np.diff(angles, append=angles[0] + 2 * math.pi).max())


def _turns(values: Matrix, axis: int) -> Matrix:
    """The angle through which the values turn along each line parallel to ``axis``."""
    lines = np.moveaxis(values, axis, 0)
    return np.abs(np.angle(lines[1:] * lines[:-1].conj() + 0.0)).sum(axis=0)
