"""All of a problem's inequalities, in one vector x of variables and the gain's parameters θ."""

import math
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement, product

import numpy as np
from scipy.linalg.lapack import dpotrf

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.problem import Problem
from lmisyn.problems.errors import InputError

from .compiling import Compiled, Form, compile_template

_MAX_VARIABLES = 1400  # one Lyapunov matrix for 52 states
_MAX_NUMBERS = 4e7  # in the arrays of one program
# α is bisected as _ALPHA_UNIT sinh(t), which resolves it finely near zero and spans many decades.
_ALPHA_UNIT, _ALPHA_RANGE, _BISECTIONS = 1e-9, (-28.0, 44.0), 22
_ALGEBRAIC_WEIGHT = 1.0  # of the algebraic states in a first guess, beside P


class TooLarge(InputError):
    """The semidefinite programs would not fit in a reasonable time or memory."""


@dataclass(frozen=True)
class Point:
    """Values for the variables. Every inequality holds there once it is relaxed by ``alpha``."""

    x: Matrix
    theta: Matrix
    alpha: float = 0.0


@dataclass(frozen=True)
class Constraint:
    """A form in the whole of x, whose terms close the loops of ``models``, one each."""

    form: Form
    models: list[int]
    lyapunov: int  # which Lyapunov matrix it is about
    is_descriptor: bool = False  # whether its second block is that of algebraic states


def at(M: Matrix, x: Matrix) -> Matrix:
    """The value of an affine matrix."""
    return M[0] + (x @ M[1:].reshape(len(x), -1)).reshape(M.shape[1:])


def among(M: Matrix, rows: Matrix, variables: int) -> Matrix:
    """An affine matrix in a longer vector of variables, with its coefficients at ``rows``."""
    whole = np.zeros((1 + variables, *M.shape[1:]))
    whole[rows] = M
    return whole


class Bmi:
    """A bilinear matrix inequality. If the problem has an objective, its level is x[0].

    ``models`` are those that its templates are written on: the ``reduced`` ones, their descriptor
    forms, or both.
    """

    is_stabilisation = False  # whether a Lyapunov equation for each model gives the best witness
    smoothing = 0.0

    def __init__(self, problem: Problem) -> None:
        self.problem, self.gains = problem, problem.gains
        self.has_level = problem.objective is not None
        hull = problem.coupling != "separate"
        is_plain = problem.templates == (problem.stability,) and not problem.models[0].blocks
        self.is_stabilisation = is_plain and not hull
        self.reduced = problem.models[: problem.vertices] if hull else problem.models
        copies = 1 if problem.coupling == "common" else len(self.reduced)
        # Over a hull, F(model i, witness j) + F(model j, witness i) ≺ 0 for all i ≤ j.
        every_pair = combinations_with_replacement(range(len(self.reduced)), 2)
        pairs = [(i, j) for i, j in every_pair if i == j or (hull and copies > 1)]
        _require_small(problem, copies, len(pairs))

        forms = [[model.form_for(t) for model in self.reduced] for t in problem.templates]
        self.models = tuple({id(model): model for models in forms for model in models}.values())
        place = {id(model): index for index, model in enumerate(self.models)}
        compiled = [
            compile_template(t, models, t is problem.objective)
            for t, models in zip(problem.templates, forms, strict=True)
        ]
        self.size = self.has_level + copies * sum(_own_size(c[0]) for c in compiled)
        self.lyapunov: list[Matrix] = []
        self.constraints: list[Constraint] = []
        taken = int(self.has_level)
        for on_models, models in zip(compiled, forms, strict=True):
            size, first = _own_size(on_models[0]), len(self.lyapunov)
            rows = [_rows(on_models[0], taken + k * size) for k in range(copies)]
            taken += copies * size
            self.lyapunov += [among(on_models[0].P, r, self.size) for r in rows]
            for (i, j), k in product(pairs, range(len(on_models[0].forms))):
                both = sorted({(i, j % copies), (j, i % copies)})
                pieces = [(on_models[m].forms[k], place[id(models[m])], rows[w]) for m, w in both]
                self.constraints.append(self._joined(pieces, first + i % copies))

    @cached_property
    def homogeneous(self) -> list[bool]:
        """For each Lyapunov matrix, whether its multiples do as well, so that it needs a scale."""
        scaled = {
            c.lyapunov
            for c in self.constraints
            for M in (c.form.psi, *(U for U, _ in c.form.terms))
            if M[: 1 + self.has_level].any()
        }
        return [index not in scaled for index in range(len(self.lyapunov))]

    def _joined(self, pieces: list[tuple[Form, int, Matrix]], lyapunov: int) -> Constraint:
        psi = np.sum([among(form.psi, rows, self.size) for form, _, rows in pieces], axis=0)
        shift = np.sum([among(form.shift, rows, self.size) for form, _, rows in pieces], axis=0)
        terms = [(among(U, rows, self.size), V) for form, _, rows in pieces for U, V in form.terms]
        models = [model for form, model, _ in pieces for _ in form.terms]
        form = replace(pieces[0][0], psi=psi, terms=terms, shift=shift)
        return Constraint(form, models, lyapunov, any(self.models[m].algebraic for m in models))

    def with_decay_alone_relaxed(self) -> "Bmi":
        """A copy in which α acts on the first template only, leaving the others as they are."""
        first, other = len(self.lyapunov) // len(self.problem.templates), copy(self)
        other.constraints = [
            c if c.lyapunov < first else replace(c, form=replace(c.form, shift=0 * c.form.shift))
            for c in self.constraints
        ]
        return other

    def smoothed(self, epsilon: float) -> "Bmi":
        """A copy with ε tr(shift) I added where the shift acts on states.

        The least α is then the smoothed spectral abscissa of Vanbiervliet and others (2009). The
        plain one is lowest where poles coalesce, and there P becomes singular and steps stall.
        """
        other = copy(self)
        other.constraints, other.smoothing = [], epsilon
        for c in self.constraints:
            psi = c.form.psi.copy()
            parts = [part for part, like_states in c.form.parts if like_states]
            # In the first block alone it is the weight of a Lyapunov equation, even when sampled.
            for part in parts[:1] if self.is_stabilisation else parts:
                mean = np.diagonal(c.form.shift[:, part, part], axis1=1, axis2=2).mean(axis=1)
                psi[:, part, part] += epsilon * mean[:, None, None] * np.eye(part.stop - part.start)
            other.constraints.append(replace(c, form=replace(c.form, psi=psi)))
        return other

    def point(self, Ps: list[Matrix], theta: Matrix, alpha: float = 0.0) -> Point:
        """The point with these Lyapunov matrices, and a guess for every other variable."""
        x = np.ones(self.size)
        for basis, P in zip(self.lyapunov, Ps, strict=True):
            flat = basis[1:].reshape(self.size, -1)
            own = flat.any(axis=1)
            x[own] = flat[own] @ P.ravel() / (flat[own] ** 2).sum(axis=1)
        point = Point(x, theta, alpha)
        return self._with_multipliers(point) if self.multipliers.any() else point

    @cached_property
    def multipliers(self) -> Matrix:
        """Which variables multiply algebraic equations. No inequality bounds their size."""
        found = np.zeros(self.size, dtype=bool)
        for c in (c for c in self.constraints if c.is_descriptor):
            found |= c.form.psi[1:].any(axis=(1, 2))
        for P in self.lyapunov:
            found &= ~P[1:].any(axis=(1, 2))
        return found

    def _with_multipliers(self, point: Point) -> Point:
        """The point at which F is the reduced loop's, less the squared algebraic residual.

        No α relaxes the rows of the algebraic states, so the steps need a start at which they hold.
        """
        x, K, rows, wanted = point.x * ~self.multipliers, self.gains.gain(point.theta), [], []
        for c in (c for c in self.constraints if c.is_descriptor):
            F, G, part = c.form.psi, self.models[c.models[0]].plant, c.form.parts[1][0]
            for U, V in c.form.terms:
                F = F + (UKV := U @ K @ V) + UKV.transpose(0, 2, 1)
            residual = np.pad((G.A + G.B2 @ K @ G.C2)[part], [(0, 0), (0, F.shape[1] - G.states)])
            weight = _ALGEBRAIC_WEIGHT * np.trace(at(self.lyapunov[c.lyapunov], x)) / part.start
            rows.append(F[1:, part][self.multipliers].reshape(self.multipliers.sum(), -1))
            wanted.append((-weight * residual.T @ residual - at(F, x))[part].ravel())
        x[self.multipliers] = np.linalg.lstsq(np.hstack(rows).T, np.hstack(wanted))[0]
        return replace(point, x=x)

    def effective(self, theta: Matrix) -> list[Matrix]:
        """The gain that each model's inequalities see."""
        K = self.gains.gain(theta)
        return [model.effective(K) for model in self.models]

    def values(self, point: Point) -> list[tuple[Matrix, Matrix]]:
        """Each inequality's matrix and its shift."""
        gains, values = self.effective(point.theta), []
        for c in self.constraints:
            F = at(c.form.psi, point.x)
            for (U, V), model in zip(c.form.terms, c.models, strict=True):
                UKV = at(U, point.x) @ gains[model] @ V
                F = F + UKV + UKV.T
            values.append((F, at(c.form.shift, point.x)))
        return values

    def least_alpha(self, point: Point) -> float:
        """The least relaxation under which every inequality holds at the point."""
        try:
            values = self.values(point)
        except np.linalg.LinAlgError:
            return math.inf

        def holds(t: float) -> bool:
            return _definite(_ALPHA_UNIT * math.sinh(t) * shift - F for F, shift in values)

        low, high = _ALPHA_RANGE
        if not (_definite(at(P, point.x) for P in self.lyapunov) and holds(high)):
            return math.inf
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if holds(middle) else (middle, high)
        return _ALPHA_UNIT * math.sinh(high)

    def holds(self, point: Point) -> bool:
        """Whether every inequality holds with no relaxation."""
        try:
            matrices = [-F for F, _ in self.values(point)] + [at(P, point.x) for P in self.lyapunov]
        except np.linalg.LinAlgError:
            return False
        return _definite(matrices)


def _definite(matrices: Iterable[Matrix]) -> bool:
    return not any(dpotrf(M)[1] for M in matrices)


def _own_size(compiled: Compiled) -> int:
    return len(compiled.P) - 1 - (compiled.level is not None)


def _rows(compiled: Compiled, start: int) -> Matrix:
    """Where a template's constant and variables go among the BMI's."""
    own = 1 + start + np.arange(_own_size(compiled))
    return np.r_[0, own if compiled.level is None else np.insert(own, compiled.level, 1)]


def _require_small(problem: Problem, copies: int, count: int) -> None:
    n, templates = problem.states, len(problem.templates)
    variables = templates * copies * n * (n + 1) // 2
    side = n * (1 + problem.sampled) + sum(problem.models[0].plant.D11.shape)
    if variables > _MAX_VARIABLES or variables * templates * count * side**2 > _MAX_NUMBERS:
        raise TooLarge(
            f"LMI steps would need {variables} variables in blocks of side {side}, which is too "
            f"large (at most {_MAX_VARIABLES} variables); try method 'auto'"
        )
