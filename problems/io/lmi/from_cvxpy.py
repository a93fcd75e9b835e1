"""A CVXPY problem, read constraint by constraint, so that each keeps its name and its numbers."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cvxpy
import numpy as np
import scipy.sparse
from cvxpy.constraints import PSD, Equality, Inequality, NonNeg, NonPos, Zero

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError

from .limits import require_small
from .modelled import Expression, Groups, Modelled, titled, two_groups

# The type of each constraint, and the sign that its expression must have.
_TYPES: dict[type, tuple[str, int]] = {
    PSD: ("definite", 1), Inequality: ("inequality", -1), NonPos: ("inequality", -1),
    NonNeg: ("inequality", 1), Equality: ("equality", 1), Zero: ("equality", 1),
}  # fmt: skip
_SYMMETRIC = ("symmetric", "PSD", "NSD")
_KNOWN = (*_SYMMETRIC, "diag", "nonneg", "nonpos", "bounds")


class CvxpyModel(Modelled):
    """With ``groups``, the problem may multiply variables of one group by those of the other."""

    source = "cvxpy"

    def __init__(self, problem: Any, groups: Groups | None = None) -> None:
        super().__init__()
        if isinstance(problem, list | tuple):
            problem = cvxpy.Problem(cvxpy.Minimize(0), list(problem))
        variables = sorted(problem.variables(), key=lambda v: v.id)
        if groups is not None:
            self.held = two_groups(groups, lambda v: any(v is known for known in variables))[1]
        for parameter in problem.parameters():
            if parameter.value is None:
                raise InputError(f"parameter {parameter.name()} has no value")
        named = [(titled(i, c), c) for i, c in enumerate(problem.constraints)]
        require_small(0, [v.size for v in variables])
        for variable in variables:
            entries = _entries(variable)
            self._add(variable, entries, np.ones(entries.max()))
            named += [(f"the attributes of {variable.name()}", c) for c in variable.domain]
        self._parts = [(name, *_sides(name, constraint)) for name, constraint in named]
        if problem.objective.variables():
            sense = "max" if isinstance(problem.objective, cvxpy.Maximize) else "min"
            self._parts.append(("the objective", sense, problem.objective.expr))
        require_small(len(self.scales) - 1, (e.size for _, _, e in self._parts))
        for name, _, expression in self._parts:
            if expression.is_complex() or expression.ndim > 2:
                raise InputError(f"{name} must be real, and at most a matrix")
            if not self._is_affine(expression):
                raise InputError(
                    f"{name} is not affine{' in each group' * bool(groups)}; write a norm or a "
                    "square as an LMI, and give groups for a product of variables"
                )

    def _is_affine(self, expression: Any) -> bool:
        """Once either group is a constant."""
        others = [v for v in self.entries if all(v is not each for each in self.held)]
        return all(
            expression.tree_copy({id(v): cvxpy.Parameter(v.shape) for v in group}).is_affine()
            for group in ([self.held, others] if self.held else [[]])
        )

    def expressions(self, x: Matrix) -> list[Expression]:
        held = {id(v): cvxpy.Constant(self.value_in(v, x).reshape(v.shape)) for v in self.held}
        with self._values_kept():
            self.assign(0 * x)
            affine = ((name, kind, each.tree_copy(held)) for name, kind, each in self._parts)
            return [Expression(name, kind, self._coefficients(e)) for name, kind, e in affine]

    def _coefficients(self, expression: Any) -> Matrix:
        F = np.zeros((len(self.scales), expression.size))
        F[0] = _dense(expression.value).ravel(order="F")
        for variable, slope in expression.grad.items():
            entries = self.entries[variable].ravel(order="F")
            slopes = _dense(slope).reshape(len(entries), -1)
            np.add.at(F, entries[entries > 0], slopes[entries > 0])
        rows = expression.shape[0] if expression.shape else 1
        return F.reshape(len(F), -1, rows).swapaxes(1, 2)

    @contextmanager
    def _values_kept(self) -> Iterator[None]:
        before = [variable.value for variable in self.entries]
        try:
            yield
        finally:
            for variable, value in zip(self.entries, before, strict=True):
                variable.save_value(value)

    def assign(self, x: Matrix) -> None:
        for variable in self.entries:
            variable.save_value(self.value_in(variable, x).reshape(variable.shape))

    def name_of(self, variable: Any) -> str:
        return str(variable.name())

    def _value(self, variable: Any) -> Matrix | None:
        return None if variable.value is None else _dense(variable.value)


def _entries(variable: Any) -> Matrix:
    attributes = [name for name, given in variable.attributes.items() if given not in (False, None)]
    for name in set(attributes) - set(_KNOWN):
        raise InputError(f"variable {variable.name()} has the unsupported attribute {name}")
    if variable.ndim > 2:
        raise InputError(f"variable {variable.name()} must be at most a matrix")
    shape = (*variable.shape, 1, 1)[:2]
    if "diag" in attributes:
        return np.diag(np.arange(1, shape[0] + 1))
    if not set(attributes) & set(_SYMMETRIC):
        return np.arange(1, variable.size + 1).reshape(shape)
    entries, upper = np.zeros(shape, dtype=int), np.triu_indices(shape[0])
    entries[upper] = entries[upper[::-1]] = np.arange(1, len(upper[0]) + 1)
    return entries


def _sides(name: str, constraint: Any) -> tuple[str, Any]:
    if type(constraint) not in _TYPES:
        kind = type(constraint).__name__
        raise InputError(f"{name} is of the unsupported kind {kind}; write it as a real LMI")
    kind, sign = _TYPES[type(constraint)]
    return kind, constraint.expr if sign > 0 else -constraint.expr


def _dense(value: Any) -> Matrix:
    return np.asarray(value.toarray() if scipy.sparse.issparse(value) else value, dtype=float)
