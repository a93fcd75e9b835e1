"""A PICOS problem. PICOS cannot multiply two matrix variables, so a bilinear one is a function."""

from collections.abc import Callable
from typing import Any

import numpy as np
import picos
from picos.constraints import AffineConstraint, ComplexLMIConstraint, Constraint, LMIConstraint
from picos.expressions import AffineExpression, BaseVariable

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError

from .limits import require_small
from .modelled import Expression, Groups, Modelled, titled, two_groups
from .picos_coefficients import coefficients, dense

_REAL = (
    picos.RealVariable, picos.SymmetricVariable, picos.SkewSymmetricVariable,
    picos.LowerTriangularVariable, picos.UpperTriangularVariable,
)  # fmt: skip


class PicosModel(Modelled):
    """``build`` gives a problem or a list of constraints, from the variables of any ``groups``."""

    source = "picos"

    def __init__(self, build: Callable[..., Any], groups: Groups | None = None) -> None:
        super().__init__()
        self._build, self._grouped = build, []
        self._places: dict[Any, slice] = {}
        if groups is not None:
            free, self.held = two_groups(groups, lambda v: isinstance(v, BaseVariable))
            self._grouped = [*free, *self.held]
        constraints, objective = self._built(lambda v: np.zeros(v.shape))
        found = {v for part in (*constraints, objective[1]) for v in part.variables}
        variables = sorted(found.union(self._grouped), key=lambda v: v.id)
        require_small(sum(v.dim for v in variables), [len(v) for v in variables])
        for variable in variables:
            if not isinstance(variable, _REAL):
                raise InputError(
                    f"variable {variable.name} must be real, and not integer or complex"
                )
            # Each unknown sets one entry or two, scaled so that norms are kept.
            basis = dense(variable._linear_coefs[variable])
            entries = np.sign(basis) @ np.arange(1, 1 + variable.dim)
            entries = entries.astype(int).reshape(variable.shape, order="F")
            first = len(self.scales) - 1
            self._places[variable] = slice(first, first + variable.dim)
            self._add(variable, entries, np.abs(basis).max(axis=0))

    def _built(self, value_of: Callable[[Any], Matrix]) -> tuple[list[Any], tuple[str, Any]]:
        arguments = {v.name: v for v in self._grouped}
        arguments |= {v.name: picos.Constant(v.name, value_of(v)) for v in self.held}
        problem, none = self._build(**arguments), ("find", picos.Constant(0))
        if isinstance(problem, picos.Problem):
            sense, function = problem.objective
            return list(problem.constraints.values()), none if sense == "find" else (
                sense,
                function,
            )
        if isinstance(problem, list | tuple) and all(isinstance(c, Constraint) for c in problem):
            return list(problem), none
        raise InputError(f"expected a PICOS problem or a list of constraints, not {problem!r:.60}")

    def expressions(self, x: Matrix) -> list[Expression]:
        constraints, (sense, objective) = self._built(lambda v: self.value_in(v, x))
        named = [(titled(i, constraint), constraint) for i, constraint in enumerate(constraints)]
        bounded = (v for v in self.entries if v.bound_constraint is not None)
        named += [(f"the bounds of {v.name}", v.bound_constraint) for v in bounded]
        parts = [(name, *_sides(name, constraint)) for name, constraint in named]
        if sense != "find":
            if not isinstance(objective.refined, AffineExpression):
                raise InputError(
                    "the objective is not affine; bound it by a new variable and an LMI"
                )
            parts.append(("the objective", sense, objective.refined))
        require_small(len(x) - 1, (len(expression) for _, _, expression in parts))
        return [Expression(name, kind, self._coefficients(e)) for name, kind, e in parts]

    def _coefficients(self, expression: Any) -> Matrix:
        for variable in expression.variables - self._places.keys():
            raise InputError(f"make {variable.name} once, outside the function of the groups")
        return coefficients(expression, self._places, len(self.scales) - 1)

    def assign(self, x: Matrix) -> None:
        for variable in self.entries:
            variable.value = self.value_in(variable, x)

    def name_of(self, variable: Any) -> str:
        return str(variable.name)

    def _value(self, variable: Any) -> Matrix | None:
        return dense(variable.value_as_matrix) if variable.valued else None


def _sides(name: str, constraint: Any) -> tuple[str, Any]:
    if isinstance(constraint, LMIConstraint) and not isinstance(constraint, ComplexLMIConstraint):
        return "definite", constraint.psd
    if isinstance(constraint, AffineConstraint):
        return "equality" if constraint.is_equality() else "inequality", constraint.ge0
    kind = type(constraint).__name__.removesuffix("Constraint")
    raise InputError(f"{name} is of the unsupported kind {kind}; write it as a real LMI")
