"""Grow a box against a numerical search, prove it, and learn from each proof that fails."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.regions.growth import Face, grow, inwards, largest, point_box, rounded, shrunk
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.verify.exact.gains.bernstein import MAX_STEPS

from .crossing import middle, stable_intervals
from .polytopic import LmiTest
from .proving import Outcome, Prover, prove
from .varying import FAR, Certificate, GainRanges, VaryingGains

# How far a face stops short of the boundary, as a fraction of the way there.
_CLEARANCE = 1e-3
_WIDE_CLEARANCE = 7e-3  # when a proof is long; the bracket still fits within _TIGHT
_CLEARANCE_OF_ONE_GAIN = 1e-6
_LOOSE_CLEARANCE = 0.1
_TIGHT = 0.01
_ROUNDING = 1e-4  # of a face's way out, given up for a short decimal
_JUST_PAST = 1 + 1e-7  # a factor that takes a point clear of the rounding in a boundary
_PAST_A_STOP = (0.2, 1e-2, 1e-5, 0)  # of the clearance, where a destabilising point is tried
_LOOSE_SIZES = (1, 0.5, 0.1, 1e-2, 1e-3, 1e-6)
_LMI_SIZES, _LMI_TOLERANCE = 0.5 ** np.arange(9), 2**-7
_GRACE = 3.0  # seconds for a loose box, even past the time limit
# Distances in typical sizes. A face that meets no boundary retreats along _REACHES if infinity
# cannot be proved. Beyond _FURTHEST, doubles cannot tell where an unstable point is.
_REACHES = (1e4, 1e3, 1e2, 1e1)
_NEAR = (1e1, 1e2, 1e3, 1e4, np.inf)
_LEAST_FAR = 1e2
_FURTHEST = 1e14
_STEPS_AT_FIRST = 2500
_STEPS_BEFORE_RETREAT = 25_000
_ATTEMPTS = 60
_BISECTIONS = 50


@dataclass(frozen=True)
class Preferences:
    """Which of the many largest boxes to grow. Gains count by their place among those that vary.

    A stable cube shrinks by ``relax``, towards its centre or towards the corner whose sides
    ``corner`` lists. That corner's faces move first, and then the gains in ``order``.
    """

    order: Sequence[int]
    relax: float
    corner: Sequence[int] | None
    max_gain: float | None

    @property
    def faces(self) -> list[Face]:
        faces, corner = [(axis, side) for axis in self.order for side in (0, 1)], self.corner
        return faces if corner is None else sorted(faces, key=lambda f: f[1] != corner[f[0]])


@dataclass(frozen=True)
class _Grown:
    """A box, the ``core`` that it was before any face moved alone, and a point inside that.

    ``stops`` holds the unstable point that stopped each face, if one did.
    """

    box: Matrix
    core: Matrix
    anchor: Matrix
    stops: dict[Face, Matrix]


class GainGrowth:
    """The search for one box. It starts from the cube ``centre`` ± β ``shape``."""

    def __init__(self, gains: VaryingGains, preferences: Preferences) -> None:
        self.gains, self.preferences, self.faces = gains, preferences, preferences.faces
        self.centre, self.shape, self.largest_cube = self._cube()
        if np.abs(self.centre).max() >= (preferences.max_gain or math.inf):
            raise InputError(
                f"the nominal gains {self.centre.tolist()} are not within max_gain; "
                "raise it, or give smaller nominal gains"
            )
        single = len(gains.indices) == 1
        self.clearance = _CLEARANCE_OF_ONE_GAIN if single else _CLEARANCE
        self.notes = self._use_exact_intervals() if single else []
        self.reach, self.far = _REACHES[0], FAR
        self.capped: set[Face] = set()

    def _cube(self) -> tuple[Matrix, Matrix, float]:
        """Its centre, its shape and the largest β."""
        gains, nominal = self.gains, self.gains.point[self.gains.indices]
        if self.preferences.corner is None:  # each side follows the room that its gain has alone
            shape = gains.scales.copy()
            for axis, side in np.ndindex(len(nominal), 2):
                reach = float(shape[axis])
                stop = gains.boundary.beyond(point_box(nominal), nominal, axis, side, reach)
                if stop is not None:
                    shape[axis] = abs(stop[axis] - nominal[axis])
            return nominal, shape, 1.0
        # Steps 2 to 4 of Algorithm 3.1: a true cube, centred in the range of a common change.
        common = np.full(len(nominal), gains.scales.min())
        intervals = stable_intervals(gains.pencil, nominal, common)
        low, high = next((ends for ends in intervals if ends[0] < 0 < ends[1]), (0.0, 0.0))
        shift = (low + high) / 2 if np.isfinite([low, high]).all() else middle(low, high)
        size = min(shift - low, high - shift, FAR) if low > -np.inf or high < np.inf else 1.0
        return nominal + shift * common, common, size or 1.0

    def _use_exact_intervals(self) -> list[str]:
        """Point the search at the ends that Propositions 3.5 and 3.7 give; name other intervals."""
        gains, others = self.gains, []
        for ends in stable_intervals(gains.pencil, self.centre, gains.scales):
            if not ends[0] < 0 < ends[1]:
                box = self.centre + np.array([ends]) * gains.scales
                [(low, high)] = inwards(box, box[:, ::-1], _ROUNDING / 10 * np.abs(box))
                others.append(f"({low:.6g}, {high:.6g})")
                continue
            for end in filter(np.isfinite, ends):
                if not gains.is_stable(outside := self.centre + end * _JUST_PAST * gains.scales):
                    gains.boundary.suspect(outside)
        listed = " and ".join(others)
        advice = f"Also stable, without proof: {listed}. Put nominal there to prove it."
        return [advice] * bool(others)

    def _limits(self) -> Matrix:
        if (most := self.preferences.max_gain) is not None:
            return np.tile([-most, most], (len(self.centre), 1))
        limits = np.zeros((len(self.centre), 2))
        far = 2 * self._distances(self.gains.boundary.suspects).max(axis=0, initial=self.far / 2)
        for axis, side in self.faces:
            reach = self.reach if (axis, side) in self.capped else far[axis]
            reach *= self.gains.scales[axis]
            end = self.centre[axis] + (2 * side - 1) * reach
            limits[axis, side] = rounded(end, reach, up=bool(side))
        return limits

    def _grow(self, clearance: float, test: LmiTest | None = None) -> _Grown:
        """Move each face nearly to the boundary, or as far towards it as ``test`` allows."""
        boundary, limits, corner = self.gains.boundary, self._limits(), self.preferences.corner
        core, anchor = point_box(self.centre), self.centre
        stops: dict[Face, Matrix] = {}

        def advance(box: Matrix, face: Face | None) -> Matrix:
            nonlocal core, anchor
            if face is None:
                size = boundary.cube(self.centre, self.shape, self.largest_cube) * (1 - clearance)
                cube = np.clip(box + size * np.outer(self.shape, [-1, 1]), *np.hsplit(limits, 2))
                cube = _furthest(box, _tidy(cube, self.centre), test)
                anchor = self.centre if corner is None else cube[np.arange(len(cube)), corner]
                core = _tidy(shrunk(cube, anchor, self.preferences.relax), anchor)
                return core
            (axis, side), outward, target = face, 2 * face[1] - 1, box.copy()
            target[face] = limits[face]
            reach = abs(limits[axis, side] - box[axis, side]) * _JUST_PAST
            if (stop := boundary.beyond(box, anchor, axis, side, float(reach))) is not None:
                stops[face] = stop
                way = np.abs(stop[axis] - [self.centre[axis], box[axis, 1 - side]]).min()
                half = clearance * way / 2
                target[face] = rounded(stop[axis] - outward * half, half, up=not side)
            return _furthest(box, target, test) if outward * (target - box)[face] > 0 else box

        return _Grown(grow(self.centre, advance, self.faces), core, anchor, stops)

    def by_splitting(self, budget: Budget) -> GainRanges:
        """A box that is proved piece by piece."""
        search = budget.share(0.85)
        for _ in range(_ATTEMPTS):
            grown = self._grow(self.clearance)
            if self.far > _LEAST_FAR and self._has_false_stop(grown):
                self.far /= 100
                continue
            free = [f for f in self.faces if f not in grown.stops and not self.preferences.max_gain]
            endless = [face for face in free if face not in self.capped]
            for axis, side in endless:
                grown.box[axis, side] = np.inf if side else -np.inf
            can_retreat = bool(free) and self.reach > _REACHES[-1]
            steps = _STEPS_BEFORE_RETREAT if endless or can_retreat else MAX_STEPS
            if self.clearance < _WIDE_CLEARANCE:
                steps = _STEPS_AT_FIRST
            outcome = prove(self.gains, grown.box, search.share(0.6), steps)
            if outcome.certificate is not None:
                return self._found(grown, outcome.certificate)
            if search.spent:
                break
            if outcome.unstable is not None:
                point = self._innermost(grown, outcome.unstable, search.share(0.1))
                outcome = replace(outcome, unstable=point)
            self._learn(outcome, endless, can_retreat)
        return self._loose_box(budget)

    def _has_false_stop(self, grown: _Grown) -> bool:
        """Whether rounding at huge gains has stopped a face at a point that is in fact stable."""
        return any(
            self._distances(stop).max() > _LEAST_FAR and self._destabilising(grown, *face) is None
            for face, stop in grown.stops.items()
        )

    def _innermost(self, grown: _Grown, point: Matrix, budget: Budget) -> Matrix:
        """An unstable point about as far in as the face that let ``point`` in has to go back.

        Sampling cannot follow a thin streak of instability, so the edges decide each trial.
        """
        before, part, prover = grown.core.copy(), None, Prover(self.gains, self.gains.loop)
        for face in self.faces:
            if (2 * face[1] - 1) * (point[face[0]] - grown.core[face]) > 0:
                axis, inner, part = face[0], grown.core[face], before.copy()
            before[face] = grown.box[face]
        if part is None:
            return point
        held = (part == point[:, None]).any(axis=1) & np.isfinite(part).all(axis=1)
        part[held] = point[held, None]
        for _ in range(_BISECTIONS):
            outer, enough = point[axis], _CLEARANCE / 8 * abs(point[axis] - grown.anchor[axis])
            if budget.spent or abs(outer - inner) <= enough:
                break
            part[axis] = sorted([inner, trial := (inner + outer) / 2])
            found = (prover.fault(part, budget) or Outcome(part)).unstable
            if found is None or self._distances(found).max() >= _FURTHEST:
                inner = trial
            else:
                point = found
        return point

    def _distances(self, point: Matrix) -> Matrix:
        """From the centre, in typical sizes."""
        return np.abs(point - self.centre) / self.gains.scales

    def _learn(self, outcome: Outcome, endless: list[Face], can_retreat: bool) -> None:
        """Change one thing, so that the next box avoids what stopped this proof."""
        boundary, point, limits = self.gains.boundary, outcome.unstable, self._limits()
        if point is not None and self._distances(point).max() < _FURTHEST:
            boundary.suspect(point)
        elif not outcome.hopeless and point is None and self.clearance < _WIDE_CLEARANCE:
            self.clearance = _WIDE_CLEARANCE
        elif endless:
            blamed = [face for face in endless if abs(outcome.part[face]) >= abs(limits[face])]
            self.capped.add((blamed or endless)[-1])
        elif can_retreat:
            self.reach = _REACHES[_REACHES.index(self.reach) + 1]
        elif outcome.hopeless:  # a pole touches the axis here without crossing it
            boundary.suspect(outcome.part.mean(axis=1))
        else:
            self.clearance = min(4 * self.clearance, (1 + self.clearance) / 2)

    def _loose_box(self, budget: Budget) -> GainRanges:
        """The last resort: a box far from the boundary, shrunk until its proof is quick."""
        self.reach, self.capped = _REACHES[-1], set(self.faces)
        grown, budget = self._grow(_LOOSE_CLEARANCE), Budget(max(budget.remaining, _GRACE))
        for size in _LOOSE_SIZES:
            box = shrunk(grown.box, grown.anchor, size)
            if proof := prove(self.gains, box, budget.share(0.25), _STEPS_AT_FIRST).certificate:
                note = "No tight box was proved within the limits; this one is merely safe."
                return replace(self._found(replace(grown, box=box, stops={}), proof), notes=[note])
        note = "No box was proved within the limits on time and attempts."
        return GainRanges(notes=[*self.notes, note])

    def by_lmi(self, test: LmiTest) -> GainRanges:
        """A box that one set of LMIs covers."""
        self.reach, self.capped, self.clearance = _REACHES[-2], set(self.faces), _CLEARANCE
        grown = self._grow(self.clearance, test)
        self.notes += test.notes + ["The time limit stopped the growth."] * test.budget.spent
        if test.passed is None:
            return GainRanges(notes=[*self.notes, "No box passed the test."])
        return self._found(replace(grown, box=test.passed[0]), test.passed[1])

    def _found(self, grown: _Grown, certificate: Certificate) -> GainRanges:
        gains, unmet, loose = self.gains, [], []
        pairs: list[list[Matrix | None]] = [[None, None] for _ in gains.point]
        for axis, side in self.faces:
            index, end = gains.indices[axis], grown.box[axis, side]
            label = f"{gains.loop.names[index]} {('≥', '≤')[side]} {end:.15g}"
            if (axis, side) not in grown.stops:
                unmet += [label] * bool(np.isfinite(end))
                continue
            point = self._destabilising(grown, axis, side)
            pairs[index][side] = None if point is None else gains.whole(point)
            if point is None or abs(point[axis] - end) > _TIGHT * np.ptp(grown.box[axis]):
                loose.append(label)
        notes = list(self.notes)
        if unmet:
            cause = "max_gain" if self.preferences.max_gain else "the reach of the proof"
            notes.append(f"Set by {cause}, not by instability: {', '.join(unmet)}.")
        if loose:
            notes.append(f"No unstable point was found within 1 % of {', '.join(loose)}.")
        box, nominal = gains.whole(grown.box), gains.whole(grown.anchor)
        return GainRanges(box, None, pairs, nominal, certificate, notes)

    def _destabilising(self, grown: _Grown, axis: int, side: int) -> Matrix | None:
        """A point a little past the one that stopped this face, so that it is plainly unstable."""
        stop, outward = grown.stops[axis, side], 2 * side - 1
        way = min(abs(stop[axis] - grown.anchor[axis]), np.ptp(grown.box[axis]))
        # Prefer moderate values of the other gains, at which anyone can confirm it with doubles.
        for step, reach in itertools.product(self.clearance * way * np.array(_PAST_A_STOP), _NEAR):
            extent = reach * self.gains.scales
            point = np.clip(stop, grown.anchor - extent, grown.anchor + extent)
            point[axis] = rounded(stop[axis] + outward * step, step, up=bool(side))
            if self.gains.is_unstable(point):
                return point
        return None


def _tidy(box: Matrix, centre: Matrix) -> Matrix:
    return inwards(box, point_box(centre), _ROUNDING * np.abs(box - point_box(centre)))


def _furthest(inner: Matrix, outer: Matrix, test: LmiTest | None) -> Matrix:
    """The last box to pass on the way from ``inner`` to ``outer``."""
    if test is None:
        return outer
    # Sizes are on a scale that is linear near the inner box and logarithmic far from it.
    moved = inner != outer
    widths = np.broadcast_to(inner[:, 1:] - inner[:, :1], inner.shape)[moved]
    stretch = float(np.max(np.abs(outer - inner)[moved] / widths)) if widths.all() else 1.0

    def attempt(size: float) -> Matrix | None:
        box = inner + (outer - inner) * ((1 + stretch) ** size - 1) / stretch if size < 1 else outer
        return box if test(box) else None

    return (largest(attempt, _LMI_SIZES, test.budget, _LMI_TOLERANCE) or (0, inner))[1]
