"""Several requirements at once, in the variables of Scherer, Gahinet and Chilali (1997).

These make every template linear, at the price of one Lyapunov matrix for all of them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import picos

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.problem import Problem
from lmisyn.problems.templates import Poles, Template
from lmisyn.problems.templates.base import Expression
from lmisyn.problems.templates.h2 import H2
from lmisyn.problems.templates.hinf import Hinf
from lmisyn.problems.templates.measuring import joined

from .plant import Partitioned

_MAX_VARIABLES = 900  # 20 states for output feedback, and 38 for state feedback
_COUPLING = 1.02  # keeps I − XY, which the controller inverts, away from singular
_SIZE_COST, _MARGIN = 1e-5, 1e-5  # on the Lyapunov matrix; of each inequality, in balanced units
_WITHIN_LEVEL = 0.998
_TOLERANCE = 1e-6


class _Variables(NamedTuple):
    """The Lyapunov matrix P, what must be positive, and the controller once they have values.

    ``loop`` gives P A, P B, C and D of the closed loop, for one channel of the plant.
    """

    P: Expression
    positive: Expression
    loop: Callable[[Partitioned], tuple[Expression, ...]]
    controller: Callable[[], Matrix]


def common_lyapunov(
    problem: Problem, plant: Partitioned, solver: Solver, budget: Budget
) -> Matrix | None:
    """A controller for the requirements that are convex, or None if none was found."""
    templates = [t for t in problem.templates if isinstance(t, Hinf | H2 | Poles)]
    templates = [t for t in templates if not t._keeps_descriptor_form]  # this plant has lost it
    n, (ncon, nmeas) = len(plant.A), plant.gain_shape
    size = n * (n / 2 + ncon) if plant.measures_state else n * n + (n + ncon) * (n + nmeas)
    if size > _MAX_VARIABLES or not templates:
        return None
    variables = (
        _state_feedback(plant) if plant.measures_state else _output_feedback(plant, templates)
    )
    program, level = picos.Problem(), picos.RealVariable("level", lower=0)
    program.add_constraint(variables.positive >> _MARGIN * np.eye(variables.P.shape[0]))
    for template in templates:
        limit = level if template.level is None else template.level * _WITHIN_LEVEL
        for M in _inequalities(template, plant.channel(template), variables, limit):
            program.add_constraint(M << -_MARGIN * np.eye(M.shape[0]))
    program.minimize = level + _SIZE_COST * picos.trace(variables.P)
    solution = solver.solve_problem(program, budget, _TOLERANCE)
    return None if solution.x is None else variables.controller()


def _state_feedback(G: Partitioned) -> _Variables:
    """Y = P⁻¹ and L = F Y."""
    Y, L = picos.SymmetricVariable("Y", len(G.A)), picos.RealVariable("L", G.B2.T.shape)

    def loop(G: Partitioned) -> tuple[Expression, ...]:
        c = _Constants(G)
        return (c.A * Y + c.B2 * L, *((c.B1, c.C1 * Y + c.D12 * L, c.D11) if G.D11.size else ()))

    return _Variables(
        Y, Y, loop, lambda: np.linalg.solve(_value(Y), _value(L).T).T @ np.linalg.pinv(G.C2)
    )


def _output_feedback(G: Partitioned, templates: list[Any]) -> _Variables:
    """X and Y are the leading blocks of P and of its inverse."""
    n, (ncon, nmeas) = len(G.A), G.gain_shape
    X, Y = (picos.SymmetricVariable(name, n) for name in "XY")
    shapes = {"A": (n, n), "B": (n, nmeas), "C": (ncon, n), "D": (ncon, nmeas)}
    A, B, C, D = (picos.RealVariable(name, shape) for name, shape in shapes.items())
    for seen in (G.channel(t) for t in templates if t._needs_zero_feedthrough and not G.sampled):
        if seen.D12.any() and seen.D21.any():
            D = picos.Constant(seen.cancelling_gain())

    def loop(G: Partitioned) -> tuple[Expression, ...]:
        c = _Constants(G)
        PA = picos.block([[c.A * Y + c.B2 * C, c.A + c.B2 * D * c.C2], [A, X * c.A + B * c.C2]])
        if not G.D11.size:
            return (PA,)
        PB = (c.B1 + c.B2 * D * c.D21) // (X * c.B1 + B * c.D21)
        return PA, PB, (c.C1 * Y + c.D12 * C) & (c.C1 + c.D12 * D * c.C2), c.D11 + c.D12 * D * c.D21

    def controller() -> Matrix:
        x, y, a, b, c, d = map(_value, (X, Y, A, B, C, D))
        U, values, Vt = np.linalg.svd(np.eye(n) - x @ y)
        N, Mt = U * np.sqrt(values), np.sqrt(values)[:, None] * Vt
        left = joined(np.eye(ncon), np.zeros((ncon, n)), x @ G.B2, N)
        right = joined(np.eye(nmeas), G.C2 @ y, np.zeros((n, nmeas)), Mt)
        K = np.linalg.solve(left, joined(d, c, b, a - x @ G.A @ y)) @ np.linalg.inv(right)
        K[:ncon, :nmeas] = d  # without rounding, since H2 may need it
        return K

    P, positive = (picos.block([[Y, M], [M, X]]) for M in (np.eye(n), _COUPLING * np.eye(n)))
    return _Variables(P, positive, loop, controller)


def _inequalities(
    template: Template, G: Partitioned, variables: _Variables, level: Expression
) -> list[Expression]:
    """The template's Ψ, on a plant that is the closed loop and has no input left for a gain."""
    blocks = dict(zip(("A", "B1", "C1", "D11"), variables.loop(G), strict=False))
    blocks |= {"Iz": picos.I(len(G.D11) or 1), "Iw": picos.I(len(G.D11.T) or 1)}
    blocks |= dict.fromkeys(("B2", "C2", "D12", "D21"), 0)
    arrays = SimpleNamespace(D21=np.ones(1))  # which says that B depends on the controller
    loop: Any = SimpleNamespace(**blocks, arrays=arrays, dt=1.0 if G.sampled else None)
    found = template.inequalities(loop, _Absorbed(variables.P), level)
    return [picos.block([list(row) for row in each.psi]).hermitianized for each in found]


@dataclass(frozen=True)
class _Absorbed:
    """The Lyapunov matrix, for a plant whose A and B1 already stand for P A and P B."""

    P: Expression

    def __mul__(self, product: Expression) -> Expression:
        return product

    def __rmul__(self, factor: float) -> Expression:
        return factor * self.P

    def __neg__(self) -> Expression:
        return -self.P


@dataclass(frozen=True)
class _Constants:
    """A plant's blocks as PICOS constants, so that ``*`` is the matrix product."""

    plant: Partitioned

    def __getattr__(self, name: str) -> Expression:
        return picos.Constant(np.array(getattr(self.plant, name)))


def _value(expression: Expression) -> Matrix:
    return np.array(expression.np2d)
