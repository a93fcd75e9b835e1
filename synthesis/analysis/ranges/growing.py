"""Grow a box against a numerical search, prove it, and learn from each proof that fails."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.regions.crossing import middle, stable_intervals
from lmisyn.iterative.regions.growth import Face, Grown, Plan, grow, rounded
from lmisyn.problems.arrays import Matrix

from .splitting import Outcome
from .study import FAR, LmiTest, Study

# The gap left between a face and the boundary, as a fraction of the way there.
_CLEARANCE = 1e-3
_WIDE_CLEARANCE = 7e-3  # when a proof is long; the bracket still fits within _TIGHT
_CLEARANCE_OF_ONE_GAIN = 1e-6
_LOOSE_CLEARANCE = 0.1
_LOOSE_SIZES = (1, 0.5, 0.1, 1e-2, 1e-3, 1e-6)
_GRACE = 3.0  # seconds for a loose box, even past the time limit
_TIGHT = 0.01
# Where a face that meets no boundary is put if infinity cannot be proved, in typical sizes.
_REACHES = (1e4, 1e3, 1e2, 1e1)
_LEAST_FAR = 1e2
_FURTHEST = 1e14
_STEPS_AT_FIRST = 2500
_STEPS_BEFORE_RETREAT = 25_000
_ATTEMPTS = 60
_BISECTIONS = 50
_NEAR = (1e1, 1e2, 1e3, 1e4, np.inf)


def shifted(plan: Plan, study: Study, corner: list[int]) -> Plan:
    """Steps 2 to 4 of Algorithm 3.1: a true cube, centred in the range of a common change."""
    size = float(study.scales.min())
    common = np.full(len(corner), size)
    intervals = stable_intervals(study.pencil, plan.nominal, common)
    low, high = next((ends for ends in intervals if ends[0] < 0 < ends[1]), (0.0, 0.0))
    centre = (low + high) / 2 if np.isfinite([low, high]).all() else middle(low, high)
    largest = min(centre - low, high - centre, FAR) if low > -np.inf or high < np.inf else 1.0
    nominal = plan.nominal + centre * common
    return replace(plan, nominal=nominal, shape=common, largest=largest or 1.0, corner=corner)


def local_plan(study: Study, priority: list[int], relax: float) -> Plan:
    """Start from a cube whose sides follow the room that each gain has on its own."""
    nominal = study.point[study.varying]
    point, shape = np.column_stack([nominal, nominal]), study.scales.copy()
    for axis, side in itertools.product(range(len(nominal)), (0, 1)):
        stop = study.boundary.beyond(point, nominal, axis, side, shape[axis])
        if stop is not None:
            shape[axis] = abs(stop[axis] - nominal[axis])
    return Plan(nominal, shape, 1.0, priority, relax)


class Growth:
    """The search for one box. Its methods return the fields of a result."""

    def __init__(self, study: Study, plan: Plan, max_gain: float | None) -> None:
        self.study, self.plan, self.max_gain = study, plan, max_gain
        single = len(study.varying) == 1
        self.clearance = _CLEARANCE_OF_ONE_GAIN if single else _CLEARANCE
        self.notes = self._use_exact_intervals() if single else []
        self.reach = _REACHES[0]
        self.far = FAR
        self.capped: set[Face] = set()

    def _use_exact_intervals(self) -> list[str]:
        """Point the search at the ends that Propositions 3.5 and 3.7 give; name other intervals."""
        study, nominal = self.study, self.plan.nominal
        others = []
        for ends in stable_intervals(study.pencil, nominal, study.scales):
            if not ends[0] < 0 < ends[1]:
                low, high = nominal + np.array(ends) * study.scales
                others.append(f"({low:.6g}, {high:.6g})")
                continue
            for end in filter(np.isfinite, ends):
                if not study.is_stable(outside := nominal + end * (1 + 1e-7) * study.scales):
                    study.boundary.suspect(outside)
        advice = (
            f"Also stable, without proof: {' and '.join(others)}. Put nominal there to prove it."
        )
        return [advice] * bool(others)

    def _limits(self) -> Matrix:
        if self.max_gain is not None:
            return np.tile([-self.max_gain, self.max_gain], (len(self.plan.nominal), 1))
        limits = np.zeros((len(self.plan.nominal), 2))
        far = 2 * self._distances(self.study.boundary.suspects).max(axis=0, initial=self.far / 2)
        for axis, side in self.plan.faces():
            reach = self.reach if (axis, side) in self.capped else far[axis]
            reach *= self.study.scales[axis]
            end = self.plan.nominal[axis] + (2 * side - 1) * reach
            limits[axis, side] = rounded(end, reach, up=bool(side))
        return limits

    def by_splitting(self, budget: Budget) -> dict[str, Any]:
        search = budget.share(0.85)
        for _ in range(_ATTEMPTS):
            limits = self._limits()
            grown = grow(self.plan, self.study.boundary, limits, self.clearance)
            if self.far > _LEAST_FAR and self._has_false_stop(grown):
                self.far /= 100
                continue
            free = [f for f in self.plan.faces() if f not in grown.stops and self.max_gain is None]
            endless = [face for face in free if face not in self.capped]
            for axis, side in endless:
                grown.box[axis, side] = np.inf if side else -np.inf
            can_retreat = bool(free) and self.reach > _REACHES[-1]
            steps = _STEPS_BEFORE_RETREAT if endless or can_retreat else None
            if self.clearance < _WIDE_CLEARANCE:
                steps = _STEPS_AT_FIRST
            outcome = self.study.splitter.prove(grown.box, search.share(0.6), steps)
            if outcome.certificate is not None:
                return self._fields(grown, outcome.certificate)
            if search.spent:
                break
            if outcome.unstable is not None:
                outcome.unstable = self._innermost(grown, outcome.unstable, search.share(0.1))
            self._learn(outcome, limits, endless, can_retreat)
        return self._loose_box(budget)

    def _has_false_stop(self, grown: Grown) -> bool:
        """Whether rounding at huge gains has stopped a face at a point that is in fact stable."""
        return any(
            self._distances(stop).max() > _LEAST_FAR and self._destabilising(grown, *face) is None
            for face, stop in grown.stops.items()
        )

    def _innermost(self, grown: Grown, point: Matrix, budget: Budget) -> Matrix:
        """An unstable point about as far in as the face that let ``point`` in has to go back.

        Sampling cannot follow a thin streak of instability, so the edges decide each trial.
        """
        before, part = grown.core.copy(), None
        for face in self.plan.faces():
            if (2 * face[1] - 1) * (point[face[0]] - grown.core[face]) > 0:
                axis, inner, part = face[0], grown.core[face], before.copy()
            before[face] = grown.box[face]
        if part is None:
            return point
        held = (part == point[:, None]).any(axis=1) & np.isfinite(part).all(axis=1)
        part[held] = point[held, None]
        for _ in range(_BISECTIONS):
            outer = point[axis]
            if budget.spent or abs(outer - inner) <= _CLEARANCE / 8 * abs(
                outer - grown.anchor[axis]
            ):
                break
            part[axis] = sorted([inner, trial := (inner + outer) / 2])
            found = self.study.splitter.unstable_point(part, budget)
            if found is None or self._distances(found).max() >= _FURTHEST:
                inner = trial
            else:
                point = found
        return point

    def _distances(self, point: Matrix) -> Matrix:
        """From the nominal gains, in typical sizes."""
        return np.abs(point - self.plan.nominal) / self.study.scales

    def _learn(
        self, outcome: Outcome, limits: Matrix, endless: list[Face], can_retreat: bool
    ) -> None:
        """Change one thing, so that the next box avoids what stopped this proof."""
        study, point, stuck = self.study, outcome.unstable, np.array(outcome.stuck)
        if point is not None and self._distances(point).max() < _FURTHEST:
            study.boundary.suspect(point)
        elif not outcome.hopeless and point is None and self.clearance < _WIDE_CLEARANCE:
            self.clearance = _WIDE_CLEARANCE
        elif endless:
            blamed = [face for face in endless if abs(stuck[face]) >= abs(limits[face])]
            self.capped.add((blamed or endless)[-1])
        elif can_retreat:
            self.reach = _REACHES[_REACHES.index(self.reach) + 1]
        elif outcome.hopeless:  # a pole touches the axis here without crossing it
            study.boundary.suspect(stuck.mean(axis=1))
        else:
            self.clearance = min(4 * self.clearance, (1 + self.clearance) / 2)

    def _loose_box(self, budget: Budget) -> dict[str, Any]:
        """The last resort: a box far from the boundary, shrunk until its proof is quick."""
        self.reach, self.capped = _REACHES[-1], set(self.plan.faces())
        grown = grow(self.plan, self.study.boundary, self._limits(), _LOOSE_CLEARANCE)
        centre = grown.anchor[:, None]
        budget = Budget(max(budget.remaining, _GRACE))
        for size in _LOOSE_SIZES:
            box = np.clip(centre + size * (grown.box - centre), grown.box[:, :1], grown.box[:, 1:])
            proof = self.study.splitter.prove(box, budget.share(0.25), _STEPS_AT_FIRST).certificate
            if proof is not None:
                note = "No tight box was proved within the limits; this one is merely safe."
                return self._fields(replace(grown, box=box, stops={}), proof) | {"notes": [note]}
        return {"notes": [*self.notes, "No box was proved within the limits on time and attempts."]}

    def by_lmi(self, test: LmiTest, budget: Budget) -> dict[str, Any]:
        self.reach, self.capped = _REACHES[-2], set(self.plan.faces())
        self.clearance = _CLEARANCE
        grown = grow(self.plan, self.study.boundary, self._limits(), self.clearance, test)
        self.notes += test.notes + ["The time limit stopped the growth."] * budget.spent
        if test.passed is None:
            return {"notes": [*self.notes, "No box passed the test."]}
        box, certificate = test.passed
        return self._fields(replace(grown, box=box), certificate)

    def _fields(self, grown: Grown, certificate: dict[str, Any]) -> dict[str, Any]:
        study = self.study
        pairs: list[list[Matrix | None]] = [[None, None] for _ in study.point]
        unmet, loose = [], []
        for axis, side in self.plan.faces():
            index, end = study.varying[axis], grown.box[axis, side]
            label = f"{study.loop.names[index]} {('≥', '≤')[side]} {end:.6g}"
            if (axis, side) not in grown.stops:
                unmet += [label] * bool(np.isfinite(end))
                continue
            point = self._destabilising(grown, axis, side)
            pairs[index][side] = None if point is None else study.whole(point)
            if point is None or abs(point[axis] - end) > _TIGHT * np.ptp(grown.box[axis]):
                loose.append(label)
        notes = list(self.notes)
        if unmet:
            cause = "max_gain" if self.max_gain is not None else "the reach of the proof"
            notes.append(f"Set by {cause}, not by instability: {', '.join(unmet)}.")
        if loose:
            notes.append(f"No unstable point was found within 1 % of {', '.join(loose)}.")
        return {
            "nominal": study.whole(grown.anchor),
            "ranges": study.whole(grown.box),
            "destabilising": pairs,
            "certificate": certificate,
            "notes": notes,
        }

    def _destabilising(self, grown: Grown, axis: int, side: int) -> Matrix | None:
        """A point a little past the one that stopped this face, so that it is plainly unstable."""
        stop, outward = grown.stops[axis, side], 2 * side - 1
        gap = self.clearance * min(abs(stop[axis] - grown.anchor[axis]), np.ptp(grown.box[axis]))
        # Prefer moderate values of the other gains, at which anyone can confirm it with doubles.
        for step, reach in itertools.product(gap * np.array([0.2, 1e-2, 1e-5, 0]), _NEAR):
            extent = reach * self.study.scales
            point = np.clip(stop, grown.anchor - extent, grown.anchor + extent)
            point[axis] = rounded(stop[axis] + outward * step, step, up=bool(side))
            if not self.study.is_stable(point):
                return point
        return None
