"""Steps in both groups at once, with the product of the two steps bounded by squares.

That product is Σ dθₗ Bₗ(dx). For any ρ > 0 it is at least −c Σ (Bₗ(dx)²/ρ + ρ dθₗ² I). With c = 1
this is the bound of the iterative LMI method (Cao, Lam and Sun 1998). With c = ½ it is the
convex-concave step (Tran Dinh, Gumussoy, Michiels and Diehl 2012).

Both bounds are cautious. So x is solved for afresh after each step, and for as long as that pays
the first method lengthens its steps, and the second lowers c.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.drivers.lmi.conditioning import whitened
from lmisyn.iterative.sdp import Solver
from lmisyn.iterative.sdp.newton import transformed
from lmisyn.problems.arrays import Matrix

from .tensors import Form, Tensors

_BOLDER, _BOLDEST = 2.5, 1e7
_MOST_STEPS, _WINDOW, _PAYING = (
    200,
    6,
    0.05,
)  # a round ends when a window gains this share of its weight
# The least size of a definite matrix whose multiples do as well, and the weight on its growth.
# Without that weight it grows until the smallest step in θ upsets the inequalities.
_ROUNDS, _FADING = ((1.0, 0.3), (1e-2, 0.03), (1e-4, 3e-3)), (0.1, 0.01, 1e-3, 1e-4)
_MARGIN, _AMPLE = 1e-6, 1e-2  # of any other, beside the size of its terms
_REACH = 10.0  # times a variable's size, in one step
_TOLERANCE, _TINY = 1e-7, 1e-300


class Overbounding:
    """One local search: lower the violation α below zero, and then the objective."""

    def __init__(self, tensors: Tensors, method: str, solver: Solver, budget: Budget) -> None:
        self.tensors, self.solver, self.budget = tensors, solver, budget
        self.method, self.factor, (self.floor, self.weight) = method, 1.0, _ROUNDS[0]
        self.scales = [self._scale(form, tensors.units) for form in tensors.forms]
        self.trace = np.zeros(1 + tensors.problem.size)  # of the matrices that are merely definite
        for form, G in zip(tensors.forms, self.scales, strict=True):
            if form.is_strict and not form.is_bilinear:
                self.trace += np.trace(transformed(tensors.affine(form.T), G), 0, 1, 2)

    def search(self, z: Matrix) -> Iterator[Matrix]:
        """The last point, if it seems feasible."""
        z = self.tensors.on_equalities(z)
        for self.floor, self.weight in _ROUNDS:
            for _ in range(2):  # the first has no scale to weigh the size by
                z = self._step(z, is_level=False, in_both=False)
            z = self._descended(z, is_level=False)
            if self._violation(z) < 0:
                break
        else:
            return
        self.floor = 0.0
        for self.weight in _FADING if self.tensors.objective is not None else ():  # noqa: B020
            z = self._descended(z, is_level=True)
        yield z

    def _descended(self, z: Matrix, is_level: bool) -> Matrix:
        value, gains, boldness = self._level if is_level else self._violation, [], 1.0
        for _ in range(_MOST_STEPS):
            if self.budget.spent or (not is_level and value(z) < 0):
                break
            if is_level:
                self.scales = [self._scale(form, z) for form in self.tensors.forms]
            self.factor = 1.0 if self.method == "ilmi" else 0.5 / boldness
            step = (self._step(z, is_level) - z) * (boldness if self.method == "ilmi" else 1)
            new = self._step(z + step, is_level, in_both=False)
            growth = np.log(self._size(new) / self._size(z))
            gain = (value(z) - value(new)) / (abs(value(z)) + _TINY) - self.weight * growth
            if gain > 0 and not (is_level and self._violation(new) > 0):
                z, boldness = new, min(_BOLDER * boldness, _BOLDEST)
                gains.append(gain)
            elif boldness > 1:
                boldness = max(boldness / _BOLDER**2, 1)
            else:
                break
            if len(gains) > _WINDOW and sum(gains[-_WINDOW:]) < _PAYING * max(self.weight, _AMPLE):
                break
        return z

    def _size(self, z: Matrix) -> float:
        return float(abs(self.trace @ np.append(1.0, z)) + 1)

    def _level(self, z: Matrix) -> float:
        assert self.tensors.objective is not None
        return float(self.tensors.at(self.tensors.objective, z).item())

    def _scale(self, form: Form, z: Matrix) -> Matrix:
        """One over the root of the size of each diagonal entry's terms."""
        terms = self.tensors.at(np.abs(form.T), np.abs(z) + _AMPLE * self.tensors.units)
        return np.diag(np.where(terms.diagonal(), terms.diagonal(), terms.max()) ** -0.5)

    def _floor(self, form: Form) -> float:
        """Without it, P = 0 would make a Lyapunov inequality's violation vanish."""
        return self.floor * (form.is_strict and not form.is_bilinear and not form.T[0, 0].any())

    def _violation(self, z: Matrix) -> float:
        pairs = zip(self.tensors.forms, self.scales, strict=True)
        return max(-np.linalg.eigvalsh(G @ self.tensors.at(form.T, z) @ G)[0] for form, G in pairs)

    def _sizes(self, z: Matrix) -> Matrix:
        return np.abs(z) + self.tensors.units

    def _step(self, z: Matrix, is_level: bool, in_both: bool = True) -> Matrix:
        """Its variables are dz, the square of dθ's length, and α or the change of level."""
        tensors, sizes = self.tensors, self._sizes(z)
        count, square, goal = len(z) + 3, len(z) + 1, len(z) + 2
        blocks = []
        for form, G in zip(tensors.forms, self.scales, strict=True):
            relaxed = not is_level and not self._floor(form)
            margin = self._floor(form) or _MARGIN * is_level
            blocks.append(self._block(form, G, z, in_both, margin, float(relaxed)))
        if is_level:
            level, scale = Form(-np.asarray(tensors.objective)), abs(self._level(z)) + _MARGIN
            G = np.full((1, 1), scale**-0.5)
            blocks.append(self._block(level, G, z, in_both, -self._level(z) / scale, 1.0))
        theta = np.eye(count)[:, 1 + tensors.second] / sizes[tensors.second]
        arrow = np.zeros((count, *[1 + theta.shape[1]] * 2))
        arrow[0, 1:, 1:], arrow[square, 0, 0] = np.eye(theta.shape[1]), 1
        arrow[:, 0, 1:] = arrow[:, 1:, 0] = theta
        unit = np.eye(count)
        box = unit[1:-1] / np.append(_REACH * sizes, _REACH**2)[:, None]
        reach = 1.0 if in_both else 1e-3
        limits = np.vstack(
            [
                unit[0] + reach * box,
                unit[0] - reach * box,
                unit[0] + unit[goal] / (1 if is_level else _AMPLE),
            ]
        )
        N = tensors.directions if in_both else tensors.directions_in_x
        free = np.zeros((count, 3 + N.shape[1]))
        free[0, 0], free[1:-2, 1:-2], free[-2:, -2:] = 1, N, np.eye(2)
        blocks = [np.tensordot(free.T, F, 1) for F in (*blocks, arrow)]
        cost = unit[goal] / (1 if is_level else max(abs(self._violation(z)), _MARGIN))
        cost[1:-2] = self.weight * self.trace[1:] / self._size(z)
        sdp, back = whitened(cost @ free, blocks, limits @ free)
        solution = self.solver.solve(replace(sdp, local=False), self.budget, _TOLERANCE)
        return z if solution.x is None else z + N @ (back @ solution.x)[:-2]

    def _block(
        self, form: Form, G: Matrix, z: Matrix, in_both: bool, margin: float, relaxed: float
    ) -> Matrix:
        """F + dF + α I − margin, less the bound on the product, as a Schur complement."""
        n, first = len(G), 1 + self.tensors.first
        F = np.concatenate([transformed(self.tensors.affine(form.T, z), G), np.zeros((2, n, n))])
        F[0], F[-1] = F[0] - margin * np.eye(n), relaxed * np.eye(n)
        if not (in_both and form.is_bilinear):
            return F
        # Bₗ is for a step of θₗ by its own size, and this ρ suits like relative steps in x.
        B = transformed(form.T[1:, 1:], G) * self._sizes(z)[self.tensors.second, None, None]
        B = np.concatenate(list(B.swapaxes(0, 1)), axis=2)
        rho = np.linalg.norm(np.tensordot(z[self.tensors.first], B, 1), 2) or 1.0
        F[-2] = -self.factor * rho * np.eye(n)
        B = B[..., B.any(axis=(0, 1))] * np.sqrt(self.factor / rho)
        block = np.zeros((len(F), *[n + B.shape[2]] * 2))
        block[:, :n, :n], block[0, n:, n:] = F, np.eye(B.shape[2])
        block[first, :n, n:], block[first, n:, :n] = B, B.swapaxes(1, 2)
        return block
