"""Compile PICOS expressions to arrays, once, so that iterations need not rebuild them."""

from collections.abc import Iterable
from typing import Any

import cvxopt
import numpy as np
import picos
from picos.constraints import AffineConstraint, LMIConstraint

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError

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
        rows, columns = expression.shape
        F = np.zeros((1 + self.size, rows * columns))
        # PICOS has no public view of an expression's coefficients.
        F[0] = _dense(expression._constant_coef).ravel()
        for variable, coefficient in expression._linear_coefs.items():
            F[1:][self.places[variable]] = _dense(coefficient).T
        return F.reshape(-1, columns, rows).transpose(0, 2, 1)

    def assign(self, x: Matrix) -> None:
        """Give the variables the values in ``x``."""
        for variable, place in self.places.items():
            variable.internal_value = x[place]


def _dense(coefficient: Any) -> Matrix:
    return np.array(cvxopt.matrix(coefficient))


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
