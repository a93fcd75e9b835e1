"""A level that no controller beats, so that a user sees how much could still be gained."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from lmisyn.iterative.budget import OutOfTime
from lmisyn.verify.claims.design.lower_bound.motions import Motions, at_rest, unseen_motions
from lmisyn.verify.claims.design.lower_bound.plant import (
    MAX_WORK,
    FullOrderProblem,
    StandardPlant,
    Unprovable,
)
from lmisyn.verify.claims.design.lower_bound.proofs import h2_floor, hinf_exceeds
from lmisyn.verify.claims.design.lower_bound.sinusoid import gain_at
from lmisyn.verify.documents.design import DesignDocument, LowerBoundWitness
from lmisyn.verify.documents.schema import parse
from lmisyn.verify.exact.matrix import Exact, nearest_float, rational

from .effort import Effort
from .search import FullOrder
from .side import Side, coordinates

_WORK_PER_SECOND = 5e8
_EXACT_SECONDS = 5e-5  # for each entry of A: finding the motions, and testing a sinusoid
_STATES_IN_A_SECOND = 450  # for the response at one frequency
_EXACT_SHARE = 0.85
_WORTH_MORE = 1.01  # than a proved bound, for a numerical one to be shown in its place
_ROOM = 1e-6  # for another machine's rounding
_LEAST_LEVEL, _MOST_LEVEL = 1e-150, 1e150  # beyond these, squaring is not faithful
_DEAD_ENDS = (OutOfTime, Unprovable, ArithmeticError, np.linalg.LinAlgError, ValueError)


class _Bound(NamedTuple):
    level: float
    witness: dict[str, Any]
    tight: bool  # whether it is the full-order optimum, so that looking further is in vain


def lower_bound(
    contents: Mapping[str, Any], *, seconds: float
) -> tuple[float | None, dict[str, Any] | None]:
    """A design document's ``lower_bound`` and its certificate entry, or (None, None).

    It takes about ``seconds`` at most, by an estimate that never reads the clock. The bound is
    proved if that is enough; else it is numerical, and the entry says so. For several plants it
    is the largest of their bounds, among those that there is time for.
    """
    try:
        asked = FullOrderProblem.of(parse(contents, DesignDocument))
    except Unprovable:
        return None, None
    reached = min(contents.get(key) or math.inf for key in ("achieved", "bound"))
    effort = Effort(seconds)
    found: list[tuple[float, dict[str, Any]]] = []
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        for vertex in range(len(asked.problem.vertices)):
            found += (pair for pair in _of_vertex(asked, vertex, effort) if pair[0] <= reached)

    def worth(pair: tuple[float, dict[str, Any]]) -> tuple[bool, float]:
        level, proved = pair[0], pair[1]["proved"]
        decisive = proved and level > (contents.get("level") or math.inf)
        return decisive, level * (_WORTH_MORE if proved else 1)

    return max(found, key=worth, default=(None, None))


def _of_vertex(
    asked: FullOrderProblem, vertex: int, effort: Effort
) -> Iterator[tuple[float, dict[str, Any]]]:
    derivative = asked.needs_derivative
    search = _h2_bounds if asked.objective.kind == "h2" else _hinf_bounds
    for exact in (True, False):
        share = effort.share(_EXACT_SHARE if exact else 1)
        states = len(asked.problem.vertices[vertex]["A"])
        entry = {"proved": exact, "vertex": vertex, "derivative": derivative}
        with suppress(*_DEAD_ENDS):
            work = min(MAX_WORK, _WORK_PER_SECOND * share.remaining)
            plant = asked.plant(vertex, derivative, exact, work)
            share.spend((states / _STATES_IN_A_SECOND) ** 3 + exact * _EXACT_SECONDS * states**2)
            for bound in search(plant, share):
                yield bound.level, entry | {"witness": bound.witness}
                if bound.tight:
                    return


def _h2_bounds(plant: StandardPlant, effort: Effort) -> Iterator[_Bound]:
    reduced = _Reduced(plant, effort)
    for candidate in reduced.problem.h2_witnesses():
        witness = reduced.filed(candidate, ("Y", "v"))
        if (
            square := h2_floor(plant, reduced.motions, parse(witness, LowerBoundWitness))
        ) is not None:
            level = _root_below(max(square, 0))
            yield _Bound(level, witness if level else {}, reduced.whole)
            return


def _hinf_bounds(plant: StandardPlant, effort: Effort) -> Iterator[_Bound]:
    """Rising bounds: at infinite frequency, at the worst finite one, then from both sides."""
    sides = plant.sides()

    def at(side: str, frequency: float | None) -> _Bound:
        level = _root_below(gain_at(sides[side], frequency))
        return _Bound(level, {"side": side, "frequency": frequency}, False)

    best = max((at(side, None) for side in sides), key=lambda bound: bound.level)
    if best.level:
        yield best
    reduced = _Reduced(plant, effort)
    peak, frequency, side = reduced.problem.peak()
    floor = max(peak, best.level)
    if peak > best.level * (1 + 10 * _ROOM):
        with suppress(Unprovable, np.linalg.LinAlgError):
            yield (best := max(best, at(side, frequency), key=lambda bound: bound.level))
    beaten = False
    for level, candidate in reduced.problem.hinf_witnesses(floor):
        beaten, witness = True, reduced.filed(candidate, ("Y", "v", "K"))
        if hinf_exceeds(plant, reduced.motions, parse(witness, LowerBoundWitness), level):
            yield _Bound(level, witness, reduced.whole)
            return
    yield best._replace(tight=reduced.whole and not beaten and best.level * _WORTH_MORE >= floor)


class _Reduced:
    """Each side's motions, the states chosen to describe them, and their problem in doubles."""

    def __init__(self, plant: StandardPlant, effort: Effort) -> None:
        self.motions: dict[str, Motions] = {}
        self.states: dict[str, list[int]] = {}
        self.whole = True
        sides = {}
        for name, G in plant.sides().items():
            try:
                self.motions[name] = unseen_motions(G)
            except Unprovable:
                self.motions[name], self.whole = at_rest(G), False
            system = (M.to_float() for M in (self.motions[name].V, G.A, G.B1, G.C1))
            self.states[name] = coordinates(*system)
            m = self.motions[name].along(self.states[name])
            sides[name] = Side(*(M.to_float() for M in (m.V, m.F, m.A, m.B, m.C, m.D)))
        self.problem = FullOrder(sides, plant.A.to_float(), effort, plant.kind is Exact)

    def filed(self, candidate: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
        """A candidate as the file holds it."""
        parts = {
            side: {"states": states, **{name: candidate[side][name].tolist() for name in names}}
            for side, states in self.states.items()
        }
        return {"shift": float(candidate["shift"]), **parts}


def _root_below(square: Any) -> float:
    root = math.sqrt(nearest_float(rational(square))) * (1 - _ROOM)
    return root if _LEAST_LEVEL < root < _MOST_LEVEL else 0.0
