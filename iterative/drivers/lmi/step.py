"""One semidefinite program around a point, in coordinates in which that point is well scaled.

With U = U₀ + dU and K = K₀ + dK, the only term that is not affine in the step is He(dU dK V).
A step either freezes one of its factors, or bounds it: for any invertible R,

    He(dU dK V) ⪯ ½ G Gᵀ,   G = dU R + (R⁻¹ dK V)ᵀ.

That is the convex-concave decomposition of Tran Dinh, Gumussoy, Michiels and Diehl (2012). Without
the ½, and around K₀ = 0 with R = I, it is the book's (7.13).
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

import numpy as np

from lmisyn.iterative.drivers.run import Run
from lmisyn.iterative.sdp import Sdp
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.templates.measuring import TINY

from .bmi import Bmi, Point, at
from .conditioning import congruence, inverse_root, whitened

FINEST = 1e-5  # tolerance of the solver
_LEAST_MARGIN = 3e-5  # in each inequality, which covers the solver's residual
_TRACE_SHARE = 0.5  # of the regularisation
_REACH = 30.0  # the factor by which a Lyapunov matrix may shrink or grow in one joint step
_FREE_REACH = 1e4  # and in a step with a frozen gain
_ALPHA_REACH = 10.0  # how far α may fall below zero in one step, which bounds the program
_MULTIPLIER_REACH, _MULTIPLIER_COST = 5.0, 1e-3  # without these they drift to infinity
_LEAST_LEVEL = 1e-9  # to measure a change of level by


@dataclass(frozen=True)
class Goal:
    """Lower the ``level``, lower the relaxation ``alpha``, or ``centre`` between the boundaries.

    ``regularisation`` weighs the logarithms of the gain's size and of trace(P). Without it the
    steps race towards infinite gain in the direction they first took, and P grows until they stall.
    """

    kind: Literal["level", "alpha", "centre"]
    regularisation: float = 0.0
    tolerance: float = FINEST

    def score(self, bmi: Bmi, point: Point) -> float:
        """What the goal lowers."""
        value = math.log(max(point.x[0], TINY)) if self.kind == "level" else point.alpha
        size = np.linalg.norm(bmi.gains.gain(point.theta), 2)
        scaled = (P for P, free in zip(bmi.lyapunov, bmi.homogeneous, strict=True) if not free)
        traces = sum(math.log(1 + abs(np.trace(at(P, point.x)))) for P in scaled)
        return value + self.regularisation * (math.log(1 + size**2) / 2 + _TRACE_SHARE * traces)


LEVEL, ALPHA, CENTRE = Goal("level", 0.1), Goal("alpha"), Goal("centre", 0.01)


class Frozen(Enum):
    GAIN = auto()  # leaves the analysis LMI
    WITNESS = auto()  # leaves the gain step


@dataclass(frozen=True)
class Overbound:
    """``factor`` G Gᵀ replaces the bilinear terms, with ``weights[c][t]`` as R for each."""

    weights: list[list[Matrix]]
    factor: float


@dataclass(frozen=True)
class Optimum:
    """The new point, and for each constraint the dual matrix that says where it was tight."""

    point: Point
    duals: list[Matrix]
    around: Point | None = None


class Step:
    """Its variables are the free entries of dx, dθ, two sizes and the goal's own number."""

    def __init__(self, bmi: Bmi, point: Point, goal: Goal, rule: Frozen | Overbound) -> None:
        self.bmi, self.point, self.goal, self.rule = bmi, point, goal, rule
        free = np.ones(bmi.size, dtype=bool)
        if rule is Frozen.WITNESS:
            for M in (*bmi.lyapunov, *(U for c in bmi.constraints for U, _ in c.form.terms)):
                free &= ~M[1:].any(axis=(1, 2))
        if bmi.has_level:
            free[0] = goal.kind == "level"
        self.free = np.flatnonzero(free)
        gains = 0 if rule is Frozen.GAIN else bmi.gains.size
        self.rows = np.r_[0, 1 + self.free]
        self.in_theta = slice(len(self.rows), len(self.rows) + gains)
        self.regularised = bool(gains and goal.regularisation)
        self.multipliers = np.flatnonzero(bmi.multipliers[self.free])
        self.in_size = self.in_theta.stop + self.regularised  # of the multipliers
        self.count = self.in_size + bool(self.multipliers.size) + (goal.kind != "level")

        self.roots = [inverse_root(at(P, point.x)) for P in bmi.lyapunov]
        self.gains = bmi.effective(point.theta)
        self.congruences = [
            congruence(c, point.x, F - point.alpha * shift, self.roots[c.lyapunov])
            for c, (F, shift) in zip(bmi.constraints, bmi.values(point), strict=True)
        ]

    def solve(self, run: Run) -> Optimum | None:
        """The step's optimum, or None if the solver has none. It may miss by the tolerance."""
        sdp, back = self.program()
        solution = run.solver.solve(sdp, run.budget, self.goal.tolerance)
        run.budget.check()
        if solution.x is None:
            return None
        change = np.r_[0, back @ solution.x]
        x, theta = self.point.x.copy(), self.point.theta.copy()
        x[self.free] += change[1 : len(self.rows)]
        if self.rule is not Frozen.GAIN:
            theta = self.bmi.gains.clipped(theta + change[self.in_theta])
        duals = [
            T @ Z[: len(T), : len(T)] @ T.T
            for T, Z in zip(self.congruences, solution.duals, strict=False)
        ]
        return Optimum(Point(x, theta, self.point.alpha), duals, self.point)

    def program(self) -> tuple[Sdp, Matrix]:
        """The program, and the matrix that takes its solution to the step's variables."""
        blocks = [self._block(index) for index in range(len(self.bmi.constraints))]
        cost, limits = np.zeros(self.count), [np.zeros((0, self.count))]
        if self.goal.kind == "level":
            cost[1] = 1 / (abs(self.point.x[0]) + _LEAST_LEVEL)
        else:
            cost[-1] = 1
            limits.append(self._affine(_ALPHA_REACH + abs(self.point.alpha), 1.0))
        reach = _FREE_REACH if self.rule is Frozen.GAIN else _REACH
        lyapunov = zip(self.bmi.lyapunov, self.roots, self.bmi.homogeneous, strict=True)
        for basis, T, scaleless in () if self.rule is Frozen.WITNESS else lyapunov:
            P = np.zeros((self.count, *T.shape))
            P[1 : len(self.rows)] = T.T @ basis[1 + self.free] @ T
            growth = np.trace(P, axis1=1, axis2=2) / len(T)
            limits.append(self._affine(0.0 if scaleless else reach) - growth)
            P[0] = np.eye(len(T)) * (1 - 1 / reach)
            blocks.append(P)
            if not scaleless:
                traces = np.trace(basis[1:], axis1=1, axis2=2)
                weight = self.goal.regularisation * _TRACE_SHARE / (1 + traces @ self.point.x)
                cost[1 : len(self.rows)] += weight * traces[self.free]
        if self.multipliers.size:
            limits += self._multiplier_limits()
            cost[self.in_size] = _MULTIPLIER_COST
        if self.rule is not Frozen.GAIN:
            limits += self._gain_limits()
        if self.regularised:
            blocks.append(self._gain_size())
            cost[self.in_theta.stop] = self.goal.regularisation / 2
        return whitened(cost, blocks, np.vstack(limits))

    def _affine(self, constant: float, slope: float = 0.0) -> Matrix:
        """The constant, plus ``slope`` times the last variable."""
        row = np.zeros(self.count)
        row[0], row[-1] = constant, slope
        return row

    def _gain_size(self) -> Matrix:
        """t ≥ ‖K‖² / (1 + ‖K₀‖²), which up to a constant bounds log(1 + ‖K‖²) from above."""
        gains = self.bmi.gains
        K, (rows, columns) = gains.gain(self.point.theta), gains.fixed.shape
        unit = math.sqrt(1 + np.linalg.norm(K, 2) ** 2)
        block = np.zeros((self.count, rows + columns, rows + columns))
        block[0, :rows, rows:], block[self.in_theta, :rows, rows:] = K / unit, gains.basis / unit
        block += block.transpose(0, 2, 1).copy()
        block[0, rows:, rows:] = np.eye(columns)
        block[self.in_theta.stop, :rows, :rows] = np.eye(rows)
        return block

    def _multiplier_limits(self) -> list[Matrix]:
        """|X| ≤ t (‖X₀‖ + ‖P₀‖) for the multipliers X of algebraic equations, and X keeps to P."""
        x, variables, limits = self.point.x, np.eye(self.count), []
        for c in (c for c in self.bmi.constraints if c.is_descriptor):
            own = self.multipliers[c.form.psi[1 + self.free[self.multipliers]].any(axis=(1, 2))]
            X, traces = variables[1 + own], np.trace(self.bmi.lyapunov[c.lyapunov], 0, 1, 2)[1:]
            X[:, 0], growth = x[self.free[own]], self._affine(1.0)
            X /= np.abs(X[:, 0]).max(initial=0) + traces @ x
            growth[1 : len(self.rows)] = traces[self.free] / (traces @ x)
            for bound in (variables[self.in_size], _MULTIPLIER_REACH * growth):
                limits += [bound + X, bound - X]
        return limits

    def _gain_limits(self) -> list[Matrix]:
        """The gain's own bounds and, unless its size has a cost, a box to bound the program."""
        gains, theta = self.bmi.gains, self.point.theta
        K = gains.gain(theta).ravel()
        reach = math.inf if self.regularised else _REACH * (1 + np.abs(theta).max(initial=0))
        limits = []
        for sign, bound in ((1, gains.lower), (-1, gains.upper)):
            room = np.minimum(sign * (K - bound.ravel()), reach)
            kept = gains.rows.any(axis=0) & np.isfinite(room)
            rows = np.zeros((kept.sum(), self.count))
            rows[:, 0], rows[:, self.in_theta] = room[kept], sign * gains.rows.T[kept]
            limits.append(rows / (1 + np.abs(rows[:, :1])))
        return limits

    def _block(self, index: int) -> Matrix:
        """The constraint as ``Sdp`` wants it, with a Schur complement for each overbound."""
        constraint, T = self.bmi.constraints[index], self.congruences[index]
        form, x, alpha, m = constraint.form, self.point.x, self.point.alpha, len(T)

        def around(M: Matrix) -> Matrix:
            local = M[self.rows]
            local[0] = at(M, x)
            return local

        F = np.zeros((self.count, m, m))
        F[: len(self.rows)] = around(form.psi - alpha * form.shift if alpha else form.psi)
        F = T.T @ F @ T
        columns = []
        for place, ((U, V), model) in enumerate(zip(form.terms, constraint.models, strict=True)):
            U, V = T.T @ around(U), V @ T
            product = np.zeros(F.shape)
            product[: len(U)] = U @ (self.gains[model] @ V)
            if self.rule is not Frozen.GAIN:
                left, right = self.bmi.models[model].sensitivity(self.gains[model])
                dKV = left @ self.bmi.gains.basis @ (right @ V)
                product[self.in_theta] = U[0] @ dKV
            F += product + product.transpose(0, 2, 1)
            if isinstance(self.rule, Overbound) and U[1:].any():
                R, G = self.rule.weights[index][place], np.zeros((self.count, m, U.shape[2]))
                G[1 : len(U)] = U[1:] @ R
                G[self.in_theta] = np.linalg.solve(R, dKV).transpose(0, 2, 1)
                columns.append(G * np.sqrt(self.rule.factor))
        F[0] += max(self.goal.tolerance / 3, _LEAST_MARGIN) * np.eye(m)
        if self.goal.kind != "level":
            F[-1] = -np.eye(m) if self.goal.kind == "centre" else -T.T @ at(form.shift, x) @ T
        side = m + sum(G.shape[2] for G in columns)
        block = np.zeros((self.count, side, side))
        block[:, :m, :m], block[0, m:, m:] = -F, np.eye(side - m)
        if columns:
            block[:, :m, m:] = np.concatenate(columns, axis=2)
            block[:, m:, :m] = block[:, :m, m:].transpose(0, 2, 1)
        return block
