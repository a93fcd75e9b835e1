"""Solve an LMI, and work the answer inwards until the exact check accepts it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeVar

import numpy as np
from flint import fmpq

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Claim, Solution
from lmisyn.iterative.sdp.arrays import Arrays, flushed
from lmisyn.iterative.sdp.central_path import Cone, Iterate, followed, inverses, stepped_back
from lmisyn.iterative.sdp.newton import eigenvalues, transformed
from lmisyn.problems.arrays import Matrix
from lmisyn.verify.documents.fields import FormatError
from lmisyn.verify.documents.lmi_solution import Face, Multiplier, Program
from lmisyn.verify.exact.lmi import dual
from lmisyn.verify.exact.lmi.point import FeasiblePoint
from lmisyn.verify.exact.lmi.terms import Unproved
from lmisyn.verify.exact.matrix import nearest_float

from . import multipliers
from .multipliers import Part

_Item = TypeVar("_Item")

_FAILURES = (Unproved, FormatError, np.linalg.LinAlgError)
_STEPS_BACK = (0.3, 0.01, 30, 1e3)  # duality gaps to try, over the tolerance
_RESTART = 100  # the least such gap from which the path is followed again
_FINER = 0.03  # following the path aims at this share of the tolerance
_REACH = 100.0  # times its natural size, to which the path lets an entry grow for nothing
_NEGLIGIBLE, _UNBOUNDED = 1e-7, 1e4  # an objective in natural units; its fall, over the first gap
_ON_THE_BOUNDARY = 1e-13  # a margin, in natural units
_CUTS = (1e-3, 1e-6, 1e-9)  # eigenvalues of the multipliers that may stand for zero
_CENTRING, _LATELY = 12, 4  # steps
_MOST_FACES, _MOST_ASKED = 8, 5
_GRID_BITS = 40
_CONTRADICTION = "the constraints seem to contradict one another, but no exact proof was found"


@dataclass
class Findings:
    """What the checker has accepted so far. Values are times the problem's sign."""

    x: Matrix | None = None
    faces: Sequence[Face] = ()
    upper: float = math.inf
    dual: list[Multiplier] | None = None
    lower: float = -math.inf
    infeasible: list[Multiplier] | None = None
    is_unbounded: bool = False
    is_on_boundary: bool = False
    why_not: str = "no inner point was reached"
    conflict: list[str] = field(default_factory=list)  # the constraints that stood in the way


class ProofSearch:
    """For one problem, with any second group held at ``held``. It ends at a relative gap."""

    def __init__(
        self, problem: Program, tolerance: float, budget: Budget, held: Matrix | None = None
    ) -> None:
        self.problem, self.tolerance, self.budget, self.held = problem, tolerance, budget, held
        self.posed, self.found = Arrays(problem, x=held), Findings()
        self._spare: list[Iterate] = []
        self._has_dual = bool(self.posed.cost[1:].any()) and not problem.held

    @property
    def is_settled(self) -> bool:
        found = self.found
        if found.x is None or not self.posed.cost[1:].any():
            return found.x is not None or found.infeasible is not None
        return found.is_unbounded or found.upper - found.lower <= self._allowed_gap(found.upper)

    def _allowed_gap(self, value: float) -> float:
        return self.tolerance * max(abs(value), _NEGLIGIBLE * self.posed.objective_unit)

    def from_answer(self, answer: Solution) -> None:
        """Prove what a solver says of the problem as posed, if a step or a few suffice."""
        arrays = self.posed
        duals = arrays.by_block(answer.duals, answer.weights)
        with suppress(*_FAILURES):
            if duals and answer.claim is Claim.INFEASIBLE:
                self._offer_infeasible([Part(*each) for each in enumerate(duals)])
            elif duals and answer.x is not None and arrays.cost[1:].any():
                x = arrays.on_equalities(answer.x)
                for factor in _STEPS_BACK:
                    gap = factor * self._allowed_gap(arrays.objective(x))
                    back = stepped_back(_cone(arrays), x, duals, arrays.units[1], gap)
                    is_inside = arrays.has_room(back.x)
                    if is_inside and back.duals and factor < 1:
                        self._offer(arrays, [back])
                    else:
                        self._spare.append(back)
                    if is_inside and not self.is_settled:
                        self._descend(arrays, back.x, gap * max(_RESTART / factor, 1))
                    if is_inside:
                        return
        self._spare += [] if answer.x is None else [Iterate(answer.x)]

    def from_spare(self) -> None:
        """Whatever is left of the solvers' answers: one bound is better than none."""
        while self._spare and not self.is_settled:
            self._offer(self.posed, [self._spare.pop(0)])

    def from_inside(self) -> None:
        """Find an inner point, and follow the central path from there."""
        with suppress(*_FAILURES):
            if not self.is_settled and (inner := self._inner_point()):
                arrays, x = inner
                self._descend(
                    arrays, x, abs(float(arrays.cost[1:] @ x)) + _REACH * arrays.objective_unit
                )

    def _descend(self, arrays: Arrays, x: Matrix, gap: float) -> None:
        cone, path, values = _cone(arrays), [Iterate(x)], [arrays.objective(x)]
        has_cost = bool(cone.cost.any())
        own = (F if F.ndim == 1 else F.diagonal() for F in cone.at(x))
        sizes = [
            _REACH * np.maximum(unit, now) if has_cost else unit
            for unit, now in zip(arrays.units[1], own, strict=True)
        ]
        steps = followed(cone, x, sizes, gap or 1.0, self.budget) if cone.F else iter(())
        for iterate in islice(steps, None if has_cost else _CENTRING):
            path.append(iterate)
            values.append(value := arrays.objective(iterate.x))
            # Without multipliers, μ says nothing of what larger variables might still gain.
            left = max(iterate.mu * cone.degree, 0 if iterate.duals else np.ptp(values[-_LATELY:]))
            if has_cost and left < _FINER * self._allowed_gap(value):
                break
        else:
            if has_cost and values[-1] < values[0] - _UNBOUNDED * gap and not path[-1].duals:
                self.found.is_unbounded, path = True, path[:1]
        self.found.is_unbounded |= arrays.has_free_descent
        self._offer(arrays, path[::-1])
        if self._has_dual and not arrays.faces and not self.is_settled:
            last = path[-1]  # without any step, the equalities alone fix the point
            for parts in _faces(arrays, inverses(cone, last.x, last.mu)) if path[1:] else [[]]:
                self._offer_dual(parts)

    def _inner_point(self) -> tuple[Arrays, Matrix] | None:
        """Lower the t in F(x) + t D ≻ 0 below zero. If that ends at zero, try on a face."""
        arrays, found = self.posed, self.found
        for _ in range(_MOST_FACES):
            x = arrays.on_equalities(np.zeros(arrays.size))
            if (weights := arrays.contradiction(x)) is not None:
                found.why_not, found.is_on_boundary = _CONTRADICTION, False
                self._offer_contradiction(weights if arrays is self.posed else None)
                return None
            cone, start = _relaxed(arrays, x)
            last, sizes = (
                Iterate(start),
                [_REACH * start[-1] * unit for unit in (*arrays.units[1], np.ones(1))],
            )
            if arrays.has_room(x):
                return arrays, x
            for last in followed(cone, start, sizes, start[-1], self.budget):
                if last.x[-1] < 0 and arrays.has_room(last.x[:-1]):
                    return arrays, last.x[:-1]
                gap = last.mu * cone.degree
                if last.duals and arrays is self.posed and last.x[-1] > 4 * gap:
                    self._offer_infeasible([Part(*each) for each in enumerate(last.duals[:-1])])
                if found.infeasible or gap < _ON_THE_BOUNDARY * max(1, last.x[-1]):
                    break
            if found.infeasible or self.budget.spent:
                return None
            if not (smaller := self._beyond_interior(arrays, cone, last)):
                return None
            arrays = Arrays(self.problem, smaller, self.held)
        return None

    def _beyond_interior(self, arrays: Arrays, cone: Cone, last: Iterate) -> list[Face] | None:
        """With no inner point: prove that there is no point, or find a face that holds them all."""
        found, duals, smaller = self.found, inverses(cone, last.x, 1.0)[:-1], None
        is_clear = last.x[-1] > math.sqrt(_ON_THE_BOUNDARY)
        found.is_on_boundary = not is_clear
        found.why_not = (
            _CONTRADICTION
            if is_clear
            else "the constraints seem to hold at best on their boundary, or within rounding of it"
        )
        for parts in _faces(arrays, duals):
            named = [self.problem.constraints[arrays.blocks[p.block].constraint] for p in parts]
            found.conflict = found.conflict or [each.name for each in named]
            if arrays is self.posed:
                self._offer_infeasible(parts)
            if not is_clear and all(each.type != "definite" for each in named):
                smaller = smaller or multipliers.faces(arrays, parts)
        return None if found.infeasible else smaller

    def _offer(self, arrays: Arrays, iterates: Sequence[Iterate]) -> None:
        """Keep the first point, and the first multipliers, that are proved and better."""
        better = (each.x for each in iterates if arrays.objective(each.x) < self.found.upper)
        for x in _few(filter(arrays.has_room, (_tidied(arrays, x) for x in better))):
            try:
                value = _above(FeasiblePoint(self.problem, x.tolist(), arrays.faces).value)
            except _FAILURES as error:
                self.found.why_not = str(error)
                continue
            if value < self.found.upper:
                self.found.x, self.found.faces, self.found.upper = x, arrays.faces, value
            break
        usable = self._has_dual and not arrays.faces
        for duals in _few(each.duals for each in iterates if each.duals and usable):
            if self._offer_dual([Part(*each) for each in enumerate(duals)], refined=False):
                break

    def _offer_dual(self, parts: Sequence[Part], refined: bool = True) -> bool:
        with suppress(*_FAILURES):
            if stored := multipliers.stored(self.posed, parts, self.posed.cost[1:], refined):
                value = -_above(-dual.lower_bound(self.problem, stored))
                if value > self.found.lower:
                    self.found.dual, self.found.lower = stored, value
                return True
        return not refined and self._offer_dual(parts)

    def _offer_infeasible(self, parts: Sequence[Part]) -> None:
        with suppress(*_FAILURES):
            self._keep_infeasible(multipliers.stored(self.posed, parts, np.zeros(self.posed.size)))

    def _offer_contradiction(self, weights: Matrix | None) -> None:
        none = [Multiplier() for _ in self.problem.constraints]
        if weights is not None and not self.problem.held:
            with suppress(*_FAILURES):
                self._keep_infeasible(multipliers.with_equalities(self.posed, none, weights))

    def _keep_infeasible(self, stored: list[Multiplier] | None) -> None:
        if stored and not self.problem.held and not self.found.infeasible:
            dual.rule_out(self.problem, stored)
            self.found.infeasible = stored


def _cone(arrays: Arrays) -> Cone:
    return Cone([block.F for block in arrays.blocks], arrays.cost[1:], arrays.independent)


def _relaxed(arrays: Arrays, x: Matrix) -> tuple[Cone, Matrix]:
    """Minimise t with F(x) + t D ≻ 0, where D holds the natural sizes; and a point inside that."""
    F, worst = [], 0.0
    for block, sizes in zip(arrays.blocks, arrays.units[1], strict=True):
        D, G = (v if block.F.ndim == 2 else np.diag(v) for v in (sizes, sizes**-0.5))
        F.append(np.concatenate([block.F, D[None]]))
        worst = max(worst, -eigenvalues(transformed(block.at(x), G)).min())
    # This row keeps t independent of the other variables, and stops it from falling for ever.
    F.append(np.eye(arrays.size + 2)[:, [0, -1]].sum(axis=1, keepdims=True))
    last = np.eye(arrays.size + 1)[-1]
    directions = np.column_stack([np.pad(arrays.independent, [(0, 1), (0, 0)]), last])
    return Cone(F, last, directions), np.append(x, 1 + 2 * worst)


def _faces(arrays: Arrays, duals: list[Matrix]) -> Iterator[list[Part]]:
    seen = []
    for cut in _CUTS:
        parts = multipliers.on_face(arrays, duals, cut)
        if parts and (shape := [(part.block, len(part.Y)) for part in parts]) not in seen:
            seen.append(shape)
            yield parts


def _tidied(arrays: Arrays, x: Matrix) -> Matrix:
    """On a coarser grid, if the equalities then hold exactly, as simple ones do."""
    x = flushed(arrays.on_equalities(x))
    if not arrays.equalities or not x.any():
        return x
    used = arrays.equations[len(arrays.problem.held) :, 1:].any(axis=0)
    grid = 2.0 ** (np.frexp(np.abs(x[used]).max(initial=0))[1] - _GRID_BITS)
    short = np.where(used, np.rint(x / grid) * grid, x)
    short = np.where(used, np.rint(arrays.on_equalities(short) / grid) * grid, x)
    is_exact = not (arrays.equations @ np.append(1.0, short)).any()
    return short if is_exact and arrays.has_room(short) else x


def _few(candidates: Iterable[_Item]) -> Iterator[_Item]:
    """The first, second, fourth, eighth and so on: an exact check costs more than a step."""
    for place, candidate in enumerate(candidates, start=1):
        if place >= 2**_MOST_ASKED:
            return
        if not place & (place - 1):
            yield candidate


def _above(value: fmpq) -> float:
    """A double that is no smaller, whether it is read as it is or as its shortest decimal."""
    return (
        0.0
        if not value
        else math.nextafter(math.nextafter(nearest_float(value), math.inf), math.inf)
    )
