"""Compile PICOS expressions to arrays, once, so that iterations need not rebuild them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import picos
from picos.constraints import AffineConstraint, LMIConstraint

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.problems.io.lmi.picos_coefficients import coefficients

from .program import Sdp


class Layout:
    """Where each PICOS variable sits in one vector x."""

    def __init__(self, variables: Iterable[Any]) -> None:
        self.places: dict[Any, slice] = {}
        self.size = 0
        for variable in sorted(set(variables), key=lambda v: v.id):
            self.places[variable] = slice(self.size, self.size + variable.dim)
            self.size += variable.dim

    def coefficients(self, expression: Any) -> Matrix:
        """``F`` such that the affine ``expression`` is ``F[0] + Σ x[i] F[i + 1]``."""
        return coefficients(expression, self.places, self.size)

    def assign(self, x: Matrix) -> None:
        """Give the variables the values in ``x``."""
        for variable, place in self.places.items():
            variable.internal_value = x[place]


def compile_problem(problem: picos.Problem) -> tuple[Sdp, Layout]:
    """A PICOS problem made of LMIs and affine constraints, as arrays."""
    layout = Layout(problem.variables.values())
    bounds = [v.bound_constraint for v in layout.places if v.bound_constraint is not None]
    blocks = []
    inequalities: list[Matrix] = []
    equalities: list[Matrix] = []
    for constraint in (*problem.constraints.values(), *bounds):
        if isinstance(constraint, LMIConstraint):
            F = layout.coefficients(constraint.psd)
            blocks.append((F + F.transpose(0, 2, 1)) / 2)
        elif isinstance(constraint, AffineConstraint):
            rows = layout.coefficients(constraint.ge0).reshape(1 + layout.size, -1).T
            (equalities if constraint.is_equality() else inequalities).append(rows)
        else:
            raise InputError(f"the constraint {constraint} is neither an LMI nor affine")
    direction, objective = problem.objective.normalized
    cost = layout.coefficients(objective)[1:, 0, 0] * (-1 if direction == "max" else 1)
    linear, equal = (np.vstack(rows) if rows else None for rows in (inequalities, equalities))
    return Sdp(cost, blocks, linear, equal), layout
