"""The smallest gains that the book's inequality allows, searched over its scalars δ1 and δ2."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import picos
from picos.expressions import AffineExpression as Expression
from scipy.linalg import matrix_balance

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.models.lure import Lure
from lmisyn.problems.templates.lure import slack_inequality

_STRICT = 1e-6
_RATE_ORDER = {"Kp": 1, "Ki": 2, "Kd": 0}  # the power of 1/time in each gain
_SINGULAR = 1e12  # the condition number of an N that determines no gains
_DECAY_MET = 0.999  # the share of the rate that a solver's point must reach
# The rates to aim for: above a required one, which leaves room for the proof; or else as shares of
# the system's own speed, down to where a very slow mode that H misses is no obstacle.
_ABOVE_REQUIRED, _SHARES_OF_SPEED = np.array([1.02, 1.001]), 0.1 ** np.array([1, 2, 3, 4, 5, 7, 10])
_RATE_STEPS, _RATE_RESOLUTION = 14, 1.02
_WITHIN_LIMIT = 0.99  # when the rate is the aim, gains this far inside their limit will do

# The compass search, in log10 of δ1 and δ2 / δ1. δ1 must exceed the rate, which is at most 1 here.
_FIRST_PLACES, _FIRST_RATIOS, _FARTHEST = (0.3, 0.7, 1.3, 2, 3), (0.0, -0.5, 0.5, -1.5), 3
_FIRST_STEP, _LEAST_STEP, _MAX_MOVES = 0.6, 0.1, 30
_PROGRESS = 0.97  # a sweep that shrinks the gains by less halves the step


@dataclass(frozen=True)
class _Point:
    place: Matrix  # log10 of δ1, and with Ki of δ2 / δ1
    N: Matrix
    K: Matrix
    size: float


@dataclass(frozen=True)
class Candidate:
    """``gains`` and ``deltas`` in the user's units."""

    gains: dict[str, Matrix]
    deltas: tuple[float, float]
    point: _Point


@dataclass(frozen=True)
class CouplingProblem:
    """Gains named ``terms``, with entries up to ``max_gain``, for a rate of ``min_decay``."""

    system: Lure
    terms: Sequence[str]
    min_decay: float
    max_gain: float | None
    solver: Solver
    budget: Budget

    def smallest(self) -> Iterator[Candidate]:
        """Small gains for each rate in turn, on demand."""
        return filter(None, (_CompassSearch(self, aim).smallest() for aim in self._aims()))

    def fastest(self) -> Iterator[Candidate]:
        """The designs met while the decay rate is doubled and then bisected, fastest first."""
        starts = ((aim, _CompassSearch(self, aim).smallest(_WITHIN_LIMIT)) for aim in self._aims())
        reached, first = next((start for start in starts if start[1]), (np.inf, None))
        designs, missed = [first] if first else [], np.inf
        for _ in range(_RATE_STEPS):
            if missed <= _RATE_RESOLUTION * reached:
                break
            aim = min(2 * reached, (reached + missed) / 2)
            if found := _CompassSearch(self, aim).smallest(_WITHIN_LIMIT, designs[-1]):
                reached, designs = aim, [*designs, found]
            else:
                missed = aim
        return reversed(designs)

    def _aims(self) -> Matrix:
        if self.min_decay:
            return self.min_decay * _ABOVE_REQUIRED
        return _natural_rate(self.system) * _SHARES_OF_SPEED


class _CompassSearch:
    """Searches in balanced units. With ``max_gain``, a size of 1 is that limit in the user's."""

    def __init__(self, problem: CouplingProblem, decay: float) -> None:
        system, terms, max_gain = problem.system, problem.terms, problem.max_gain
        self._problem, self._terms = problem, terms
        self._rate = rate = max(_natural_rate(system), decay)
        self._decay = decay / rate
        _, (states, _) = matrix_balance(_couplings(system), permute=False, separate=True)
        H, C = system.H * states, system.sector[:, None] * system.C * states
        outputs, slopes = _row_sizes(H), _row_sizes(C)
        A, B = system.A * states / states[:, None], system.B * slopes.T / states[:, None]
        self._system = Lure(A / rate, B / rate, C / slopes, H / outputs)
        columns = np.concatenate([rate ** _RATE_ORDER[term] / outputs[:, 0] for term in terms])
        self._to_user = np.outer(states, columns)
        self._rows, self._columns = np.ones_like(states), np.ones_like(columns)
        self._unit = 1.0
        if max_gain is not None:
            self._rows, self._columns = states / states.max(), columns / columns.max()
            self._unit = states.max() * columns.max() / max_gain

    def smallest(self, enough: float = 0.0, near: Candidate | None = None) -> Candidate | None:
        """A compass search from ``near`` or the first feasible δ's, down to a size ``enough``."""
        ratios = [(ratio,) for ratio in _FIRST_RATIOS] if "Ki" in self._terms else [()]
        grid = (np.array([first, *ratio]) for first, ratio in product(_FIRST_PLACES, ratios))
        starts = (self._solve(place, np.diag(self._rows)) for place in grid)
        warm = self._solve(near.point.place, near.point.N) if near else None
        if (best := warm or next(filter(None, starts), None)) is None:
            return None
        step, axes = _FIRST_STEP / (2 if warm else 1), np.eye(len(best.place))
        for _ in range(_MAX_MOVES):
            if step < _LEAST_STEP or best.size * self._unit <= max(enough, _STRICT * self._unit):
                break
            before = best.size
            for move in (0 * axes[0], *axes, *-axes):
                place = np.clip(best.place + step * move, -_FARTHEST, _FARTHEST)
                best = _smaller(best, self._solve(place, best.N))
            step /= 1 if best.size < _PROGRESS * before else 2
        best = _smaller(best, self._solve(best.place, best.N, keep_N=True))
        if self._problem.max_gain is not None and best.size * self._unit >= 1:
            return None
        first, second = _deltas(best.place)
        deltas = first * self._rate, second * self._rate**2
        return Candidate(self._named(best.K * self._to_user), deltas, best)

    def _named(self, K: Matrix) -> dict[str, Matrix]:
        return dict(zip(self._terms, np.hsplit(K, len(self._terms)), strict=True))

    def _solve(self, place: Matrix, N0: Matrix, keep_N: bool = False) -> _Point | None:
        """The least gains K = N⁻¹ M at these δ's, with N near ``N0`` or equal to it."""
        if self._problem.budget.spent:
            return None
        system, (n, width) = self._system, self._to_user.shape
        outputs = len(system.H)
        P = picos.SymmetricVariable("P", n + outputs * ("Ki" in self._terms))
        S, size = picos.diag(picos.RealVariable("S", len(system.C))), picos.RealVariable("size")
        unknown = picos.RealVariable("M", (n, width))
        N = picos.Constant(N0) if keep_N else picos.RealVariable("N", (n, n))
        stacked = N * unknown if keep_N else unknown
        M = {t: stacked[:, i * outputs : (i + 1) * outputs] for i, t in enumerate(self._terms)}

        problem = picos.Problem()
        problem.minimize = size
        problem += slack_inequality(system, P, S, N, M, _deltas(place), self._decay) << 0
        problem += P >> _STRICT * np.eye(P.shape[0])
        if "Kd" in M:  # a nearly singular I + Kd H would be a huge gain in disguise
            lead = N / 2 + M["Kd"] * picos.Constant(np.array(system.H))
            problem += lead + lead.T >> 0
        weights = np.outer(self._rows, self._columns)
        if keep_N:
            weighted = unknown ^ picos.Constant(weights)
            problem += [weighted <= size, weighted >= -size]
        else:
            problem += self._column_bounds(N, N0, stacked, size)
        if self._problem.solver.solve_problem(problem, self._problem.budget).x is None:
            return None
        found, K = N.np2d, unknown.np2d
        if np.linalg.cond(found) > _SINGULAR:
            return None
        K = K if keep_N else np.linalg.solve(found, K)
        if not self._meets_decay(K):
            return None
        scaled = np.abs(K * weights).max() if keep_N else np.linalg.norm(K * weights, axis=0).max()
        return _Point(place, found / np.linalg.norm(found / self._rows, 2), K, float(scaled))

    def _column_bounds(
        self, N: Expression, N0: Matrix, M: Expression, size: Expression
    ) -> list[object]:
        """Each column of N⁻¹ M has a squared length within ``size``: Y Yᵀ exceeds its tangent."""
        Y, Y0 = N * picos.Constant(np.diag(1 / self._rows)), picos.Constant(N0 / self._rows)
        tangent = Y * Y0.T + Y0 * Y.T - Y0 * Y0.T
        columns = (float(weight) * M[:, j] for j, weight in enumerate(self._columns))
        return [picos.block([[tangent, m], [m.T, size]]) >> 0 for m in columns]

    def _meets_decay(self, K: Matrix) -> bool:
        """A solver may return a point that is far from feasible. The sector's edges expose it."""
        try:
            A, B, C = self._system.error_loop(self._named(K))
        except np.linalg.LinAlgError:
            return False
        return bool(np.linalg.eigvals([A, A + B @ C]).real.max() <= -_DECAY_MET * self._decay)


def _deltas(place: Matrix) -> tuple[float, float]:
    return float(10 ** place[0]), float(10 ** place.sum()) if len(place) > 1 else 0.0


def _smaller(best: _Point, other: _Point | None) -> _Point:
    return other if other is not None and other.size < best.size else best


def _natural_rate(system: Lure) -> float:
    """How fast the system moves by itself, whatever the units of its states."""
    return float(np.abs(np.linalg.eigvals(_couplings(system))).max()) or 1.0


def _couplings(system: Lure) -> Matrix:
    return np.abs(system.A) + np.abs(system.B) * system.sector @ np.abs(system.C)


def _row_sizes(M: Matrix) -> Matrix:
    sizes = np.linalg.norm(M, axis=1, keepdims=True)
    return np.where(sizes > 0, sizes, 1)
