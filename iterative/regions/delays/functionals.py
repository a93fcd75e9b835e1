"""Solve the delay conditions in balanced units, and return witnesses in the user's units."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import picos
import scipy.linalg

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.regions.growth import point_box
from lmisyn.iterative.regions.splitting import Cut, Leaf, Stuck, split
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.templates.functionals import (
    Conditions,
    bessel_legendre,
    free_weighting,
    reciprocally_convex,
)
from lmisyn.verify.exact.cover import Cell, Cells
from lmisyn.verify.exact.delays.functionals import MAX_INEQUALITIES
from lmisyn.verify.exact.delays.loop import ExactLoop

Witness = dict[str, object]

_DEEPEST = 6  # cuts for each delay
_SOLVER_TOLERANCE = 1e-8
_LEAST_MARGIN = 1e-10  # a smaller eigenvalue would not survive the return to the user's units


class Functionals:
    """Proposes witnesses for ``x' = A x + Σ B[k] C[k] x(t − L_k)``."""

    def __init__(self, A: Matrix, B: Sequence[Matrix], C: Sequence[Matrix], solver: Solver) -> None:
        self.solver = solver
        coupling = np.abs(A) + np.abs(np.hstack(B)) @ np.abs(np.vstack(C))
        self._states = scipy.linalg.matrix_balance(coupling, permute=False, separate=True)[1][0]
        self._signals = [np.linalg.norm(Ck * self._states, axis=1) + ~Ck.any(axis=1) for Ck in C]
        self._rate = np.abs(np.linalg.eigvals(coupling)).max() or 1.0
        into = 1 / (self._rate * self._states[:, None])
        self._system = (
            into * A * self._states,
            [into * Bk * units for Bk, units in zip(B, self._signals, strict=True)],
            [
                Ck * self._states / units[:, None]
                for Ck, units in zip(C, self._signals, strict=True)
            ],
        )

    @classmethod
    def of(cls, loop: ExactLoop, solver: Solver) -> "Functionals":
        A, B, C, _ = (M.to_float() for M in loop.matrices)
        parts = [loop.signals(k) for k in range(loop.channels)]
        return cls(A - B @ C, [B[:, k] for k in parts], [C[k] for k in parts], solver)

    def free_weighting(self, box: Matrix, budget: Budget) -> Witness | None:
        """A witness of Corollary 4.1 for ``box``."""
        values = self._solve(free_weighting(*self._system, box * self._rate), budget)
        if values is None:
            return None
        found = {name: [_restored(M, self._states) for M in values[name]] for name in "PQW"}
        return {"method": "free-weighting", **found, "P": found["P"][0] / self._rate}

    def bessel(self, box: Matrix, order: int, budget: Budget) -> Witness | None:
        """Bessel–Legendre witnesses on cells that cover ``box``, cut only where one will not do."""
        widths = np.ptp(box, axis=1)

        def examine(cell: Cell, depth: int) -> Leaf | Cut | None:
            if (witness := self._bessel_cell(np.array(cell), order, budget)) is not None:
                return Leaf(witness)
            corners = (point_box(np.array(corner)) for corner in product(*box[:, ::-1]))
            hopeless = not depth and not all(self._bessel_cell(c, order, budget) for c in corners)
            if hopeless or depth == _DEEPEST * len(box):
                return None
            axis = int(np.argmax(np.ptp(cell, axis=1) / np.where(widths, widths, 1)))
            return Cut(axis, sum(cell[axis]) / 2)

        cells = split(Cells(box.tolist()), examine, budget, MAX_INEQUALITIES / 2 ** len(box))
        witness = {"method": "bessel", "order": order, "cells": cells}
        return None if isinstance(cells, Stuck) else witness

    def varying(
        self, longest: Matrix, rate: float | None, order: int, budget: Budget
    ) -> Witness | None:
        """A witness for delays that move between 0 and ``longest``, no faster than ``rate``."""
        A, B, C = self._system
        functional = reciprocally_convex(C, longest * self._rate, rate, order)
        if (values := self._solve(functional.along(A, B), budget)) is None:
            return None
        X = map(_restored, values["X"], (np.tile(units, order + 1) for units in self._signals))
        found = self._in_user_units(values, order * (1 if rate is None else 2), "SRQ")
        return {"method": "reciprocally-convex", "order": order, **found, "X": list(X)}

    def _bessel_cell(self, cell: Matrix, order: int, budget: Budget) -> Witness | None:
        A, B, C = self._system
        values = self._solve(bessel_legendre(C, cell * self._rate, order).along(A, B), budget)
        return None if values is None else self._in_user_units(values, order, "SR")

    def _in_user_units(self, values: dict[str, list[Matrix]], moments: int, names: str) -> Witness:
        """P, which weighs x and ``moments`` integrals of each signal, and the named weights."""
        integrals = (np.tile(units, moments) / self._rate for units in self._signals)
        P = _restored(values["P"][0], np.concatenate([self._states, *integrals])) / self._rate
        return {"P": P} | {key: list(map(_restored, values[key], self._signals)) for key in names}

    def _solve(self, conditions: Conditions, budget: Budget) -> dict[str, list[Matrix]] | None:
        """The conditions are homogeneous: bound their traces and maximise the least eigenvalue."""
        problem, margin = picos.Problem(), picos.RealVariable("margin")
        problem.set_objective("max", margin)
        for F in conditions.positive:
            problem.add_constraint(F >> margin * picos.I(F.shape[0]))
        traces = [picos.trace(F) for F in conditions.positive]
        problem.add_constraint(picos.sum(traces) <= sum(F.shape[0] for F in conditions.positive))
        if self.solver.solve_problem(problem, budget, _SOLVER_TOLERANCE).x is None:
            return None
        if min(np.linalg.eigvalsh(F.np2d)[0] for F in conditions.positive) < _LEAST_MARGIN:
            return None
        return {name: [V.np2d for V in group] for name, group in conditions.variables.items()}


def _restored(M: Matrix, units: Matrix) -> Matrix:
    return M / np.outer(units, units)
