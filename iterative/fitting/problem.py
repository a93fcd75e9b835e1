"""The fit of one output: given poles and delays, all else follows from linear least squares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.models.transfer import Element

from .simulation import lag_responses

TINY = 1e-140  # keeps a norm from zero; its square is still a normal double
_RIDGE = 1e-12
_RINGING = 0.5  # the damping below which a pair of poles is a resonance


@dataclass(frozen=True, eq=False)
class Record:
    """A stretch of a test: one row of ``u`` for each input, measured from its earlier level."""

    u: Matrix
    y: Matrix
    dt: float


@dataclass(frozen=True)
class Channel:
    """The path from one input: its poles, its number of zeros and its delay."""

    poles: tuple[complex, ...] = ()
    zeros: int = 0
    delay: float = 0.0

    @property
    def order(self) -> int:
        """The number of poles; none if the input has no effect."""
        return len(self.poles)

    @property
    def parameters(self) -> int:
        """How many numbers are fitted. A resonance counts for one more, as it mimics so much."""
        ringing = sum(p.imag > 0 and -p.real < _RINGING * abs(p) for p in self.poles)
        return int(np.count_nonzero(self.poles) + ringing) + self.zeros + 2 if self.poles else 0

    @property
    def lag(self) -> float:
        """The sum of the time constants, integrators aside."""
        return sum(1 / abs(pole) for pole in self.poles if pole)

    def element(self, numerator: Matrix) -> Element:
        """The transfer function with ``numerator`` (lowest power first), in time-constant form."""
        if not self.poles:
            return Element((0.0,))
        den = np.poly(self.poles).real
        unit = den[np.flatnonzero(den)[-1]]
        return Element(tuple(numerator[::-1] / unit), tuple(den / unit), self.delay)


@dataclass(frozen=True)
class Problem:
    """Records of one output, and what besides the inputs may move it.

    Each record has its own polynomial drift and, unless ``at_rest``, its own initial state. Its
    first ``skip`` units of time answer to inputs from before the record and are left out. If the
    noise may be ``coloured``, more is asked of each parameter.
    """

    records: tuple[Record, ...]
    delays: tuple[float, float]
    at_rest: bool
    drift: int
    skip: float = 0.0
    coloured: bool = False

    @property
    def dt(self) -> float:
        return self.records[0].dt

    @property
    def samples(self) -> int:
        """The length of each record."""
        return len(self.records[0].y)

    @property
    def duration(self) -> float:
        return self.samples * self.dt

    @property
    def first(self) -> int:
        """The first sample that counts."""
        return round(self.skip / self.dt)

    def liveliest(self, j: int) -> int:
        """The record in which input j moves most."""
        return int(np.argmax([record.u[j].var() for record in self.records]))

    def forced(self, record: Record, j: int, channel: Channel) -> Matrix:
        """The responses to input j that the numerator weighs."""
        return _forced(record, j, channel)[:, self.first :]

    def free(self, channel: Channel) -> Matrix:
        """Signals that, with a constant, span the channel's responses to its initial state."""
        poles = () if self.at_rest else channel.poles
        return _free(poles, self.samples, self.dt)[:, self.first :]

    def background(self, channels: Sequence[Channel]) -> Matrix:
        """The free responses of ``channels``, then the drift's polynomials."""
        drift = _polynomials(self.samples - self.first, self.drift)
        return np.vstack([*map(self.free, channels), drift])


class Fit:
    """The best numerators for ``channels``, and what they leave unexplained."""

    def __init__(self, problem: Problem, channels: Sequence[Channel]) -> None:
        self.problem, self.channels = problem, tuple(channels)
        background = problem.background(channels)
        self.regression = Regression(background)
        signals = np.hstack([self.regression.remainder(self._signals(r)) for r in problem.records])
        self.regressors, y = signals[:-1], signals[-1]
        weights = Regression(self.regressors).weights(y)
        self.numerators = _split(weights, [c.zeros + 1 if c.poles else 0 for c in channels])
        self.residual = y - weights @ self.regressors
        self.cost = float(self.residual @ self.residual)

    def _signals(self, record: Record) -> Matrix:
        forced = (self.problem.forced(record, j, c) for j, c in enumerate(self.channels))
        return np.vstack([*forced, record.y[self.problem.first :]])

    @property
    def parameters(self) -> int:
        background = len(self.regression.rows) * len(self.problem.records)
        return background + sum(channel.parameters for channel in self.channels)

    @property
    def timescale(self) -> float:
        """How long the slowest channel takes to respond."""
        return max(self.problem.dt, *(c.lag + c.delay for c in self.channels))

    @property
    def elements(self) -> list[Element]:
        return [c.element(b) for c, b in zip(self.channels, self.numerators, strict=True)]

    def with_channel(self, j: int, channel: Channel) -> "Fit":
        return Fit(self.problem, (*self.channels[:j], channel, *self.channels[j + 1 :]))

    def energies(self) -> Matrix:
        """The sum of squares that each input explains."""
        parts = _split(self.regressors, [len(b) for b in self.numerators])
        return np.array([np.sum((b @ x) ** 2) for b, x in zip(self.numerators, parts, strict=True)])

    @cached_property
    def _initial_states(self) -> list[list[Matrix]]:
        weights = np.r_[-np.concatenate(self.numerators), 1]
        sizes = [len(self.problem.free(channel)) for channel in self.channels]
        unforced = (weights @ self._signals(record) for record in self.problem.records)
        return [_split(self.regression.weights(y), sizes) for y in unforced]

    def response(self, j: int, channel: Channel) -> Matrix:
        """What input j adds to each record, if ``channel`` takes over its fitted weights."""
        problem, free = self.problem, self.problem.free(channel)
        return np.array(
            [
                self.numerators[j] @ problem.forced(record, j, channel) + states[j] @ free
                for record, states in zip(problem.records, self._initial_states, strict=True)
            ]
        )

    def without_background(self) -> "Fit":
        """The fit to the records as they would have been from rest, with no drift."""
        plain = replace(self.problem, at_rest=True, drift=0, skip=0.0)
        records = []
        for record, rest in zip(
            plain.records, np.split(self.residual, len(plain.records)), strict=True
        ):
            y = np.pad(rest, (self.problem.first, 0))
            for j, channel in enumerate(self.channels):
                y += self.numerators[j] @ plain.forced(record, j, channel)
            records.append(replace(record, y=y))
        return Fit(replace(plain, records=tuple(records)), self.channels)

    def isolated(self, j: int) -> Problem:
        """The problem for input j alone, with the responses to the other inputs taken out."""
        problem, index = self.problem, self.problem.liveliest(j)
        record = problem.records[index]
        y = record.y.copy()
        for k, channel in enumerate(self.channels):
            if k != j:
                y[problem.first :] -= self.response(k, channel)[index]
        return replace(problem, records=(Record(record.u[[j]], y, record.dt),))


class Regression:
    """Least squares on ``rows``. A slight ridge lets them be dependent."""

    def __init__(self, rows: Matrix) -> None:
        self.rows = rows
        gram = rows @ rows.T
        self._norms = np.sqrt(np.diag(gram)) + TINY
        self._gram = gram / np.outer(self._norms, self._norms) + _RIDGE * np.eye(len(rows))

    def weights(self, signals: Matrix) -> Matrix:
        return np.linalg.solve(self._gram, (signals @ self.rows.T / self._norms).T).T / self._norms

    def remainder(self, signals: Matrix) -> Matrix:
        return signals - self.weights(signals) @ self.rows

    def influence(self, gradients: Matrix) -> Matrix:
        """How each sample of a signal enters ``gradients @ weights``."""
        return np.linalg.solve(self._gram, (gradients / self._norms).T).T / self._norms @ self.rows


def row_basis(rows: Matrix) -> Matrix:
    """Orthonormal rows that span ``rows``, less the directions in which those nearly cancel."""
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + TINY)
    sizes, directions = np.linalg.eigh(rows @ rows.T)
    kept = sizes > _RIDGE * sizes[-1]
    return (directions[:, kept] / np.sqrt(sizes[kept])).T @ rows


def _split(values: Matrix, sizes: Sequence[int]) -> list[Matrix]:
    return [values[start:stop] for start, stop in pairwise(accumulate(sizes, initial=0))]


@lru_cache(maxsize=48)
def _forced(record: Record, j: int, channel: Channel) -> Matrix:
    if not channel.poles:
        return np.empty((0, len(record.y)))
    responses = lag_responses(np.array(channel.poles), record.u[j], record.dt, channel.delay)
    return responses[: channel.zeros + 1]


@lru_cache(maxsize=48)
def _free(poles: tuple[complex, ...], samples: int, dt: float) -> Matrix:
    return lag_responses(np.array(poles), np.ones(samples), dt) if poles else np.empty((0, samples))


@lru_cache(maxsize=4)
def _polynomials(samples: int, degree: int) -> Matrix:
    return np.polynomial.legendre.legvander(np.linspace(-1, 1, samples), degree).T
