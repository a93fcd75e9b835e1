"""Boxes of independent delays: judge a given one, or grow one around nominal delays."""

import math
from dataclasses import dataclass

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.regions.growth import Face, grow, inwards, point_box, rounded, shrunk
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.verify.documents.margins import Crossing, DelayBox, MarginWitness
from lmisyn.verify.exact.delays.rays import Ray

from .boundary import Boundary, Contact
from .proving import FUNCTIONALS, DelayProver
from .response import REACH, LoopResponse
from .roots import abscissa

_SHOWN = 1e-5  # relative: an end has the six digits that are printed
_CLEARANCE = 2e-3  # share of its position by which a face stops short of the boundary
_SHORTFALLS = (1e-4, 1e-3, 1e-2, 0.1, 0.5, 0.9)  # of the boundary, where a proof is tried in turn
_LMI_STEPS = (0.99, 0.5, 0.1, 0.01, 0.001)  # shares of the way to the boundary
_RETREATS = (1, 0.99, 0.9, 0.5, 0.1)  # sizes of a box in which the sampling missed the boundary
_LONG_DELAYS = (1e3, 30, 1, 0.03)  # in the loop's longest time constant
_MOST_GROWTHS = 5
_TOUCHING = 1e-9  # relative distance of a point that counts as in a box


def shown(size: float) -> float:
    """``size`` rounded down to the digits that are printed. All phases are ±π itself."""
    return size if size == math.pi else rounded(size, _SHOWN * size, up=False)


def fractions(loop: LoopResponse) -> list[float]:
    """The falling fractions of a measured margin at which to try for a proof."""
    return [1 - shortfall for shortfall in _SHORTFALLS[loop.channels > 1 :]]


def long_delays(loop: LoopResponse) -> list[float]:
    """Falling delays to try where no boundary is in the way."""
    return [shown(factor / REACH / loop.frequencies[0]) for factor in _LONG_DELAYS]


def counterexample(boundary: Boundary, box: Matrix, stable: bool) -> Matrix | None:
    """Delays in ``box`` at which a loop is not stable, given whether it is ``stable`` at zero."""
    loop, used = boundary.loop, np.flatnonzero(box[:, 1])
    if 0 < len(used) < len(box) and boundary.fragile:  # perhaps by an undelayed channel
        found = counterexample(Boundary(loop.only(*used)), box[used], stable)
        return None if found is None else found @ np.eye(len(box))[used]
    if stable and _crossing_in(boundary, np.where([False, True], box, 0.0)) is None:
        return None
    lowest = box[:, 0]
    rightmost = abscissa(loop, lowest) if lowest.any() else -1.0 if stable else 1.0
    if rightmost >= 0:
        return lowest
    if (marginal := _crossing_in(boundary, box)) is None:
        if math.isnan(rightmost):
            raise InputError(
                "stability beyond the first boundary is decided only for a continuous "
                "state-space loop without feedthrough, and delays of moderate length"
            )
        return None
    highest = np.where(box[:, 1] < math.inf, box[:, 1], 1.1 * marginal)
    beyond = (highest, *(np.clip(f * marginal, *box.T) for f in (1.01, 0.99)))
    return next((point for point in beyond if point.any() and abscissa(loop, point) > 0), marginal)


def _crossing_in(boundary: Boundary, box: Matrix) -> Matrix | None:
    if boundary.fragile:
        if boundary.loop.dt is not None and box[:, 0].any():
            return None  # no roots arrive from infinity: some longer delays may be stable
        return np.clip(_TOUCHING / boundary.loop.frequencies[-1], *box.T) if box.any() else None
    found = boundary.first(Ray.outwards(box))
    if found is None or found.size > _TOUCHING * found.point.max():
        return None
    return np.clip(found.point, *box.T)


@dataclass(frozen=True)
class BoxSearch:
    """The search for a box of delays, in a loop that may not be ``stable`` without them."""

    boundary: Boundary
    prover: DelayProver
    stable: bool

    def decide(self, box: Matrix, share: float) -> tuple[DelayBox, MarginWitness | None]:
        """``box`` with its proof, or with delays in it that are not stable."""
        point, found = counterexample(self.boundary, box, self.stable), None
        if point is None:
            budget = self.prover.plan.share(share)
            found = self.prover.first_of("delay", lambda _: box, [1.0], budget)
        if point is None and found is None and (crossing := self._missed_inside(box)):
            point = crossing.point
        ranges, unstable = box.tolist(), None if point is None else point.tolist()
        return DelayBox(ranges, [], True, ranges if found else None, unstable), found and found[1]

    def grow(self, start: Matrix, share: float) -> tuple[DelayBox, MarginWitness | None]:
        """Algorithm 4.1, with the chosen LMI as its test or else with the boundary itself."""
        plan = self.prover.plan
        if counterexample(self.boundary, point_box(start), self.stable) is not None:
            return self.decide(point_box(start), share)
        if plan.method in FUNCTIONALS and self.prover.routes("delay"):
            box, witness = self._grown_by_lmi(start, plan.share(share))
            proved = box
        else:
            box, proved, witness = self._grown_and_proved(start, (1 - share) * plan.seconds)
        faces = (self.boundary.first(Ray.outwards(box, face)) for face in _movable(box))
        met = [c for c in faces if c and c.frequency < math.inf]
        points = [Crossing(c.frequency, c.point.tolist()) for c in met]
        return DelayBox(box.tolist(), points, False, proved.tolist() if witness else None), witness

    def _grown_and_proved(
        self, start: Matrix, reserve: float
    ) -> tuple[Matrix, Matrix, MarginWitness | None]:
        """The measured box, the part that is proved, and its witness; ``reserve`` seconds remain.

        A proof that gets stuck inside the box has met a piece of the boundary that the sampling
        missed, and the box is grown again.
        """
        prover, sizes = self.prover, fractions(self.boundary.loop)
        for _ in range(_MOST_GROWTHS):
            box, prover.suspects = self._grown_to_boundary(start), []
            nearly, budget = _scaled(box, start, sizes[0]), Budget(prover.plan.seconds - reserve)
            if witness := prover.prove("exclusion", "delay", nearly, budget.share(0.7)):
                return box, nearly, witness
            if (missed := self._missed_inside(box)) is None:
                break
            self.boundary.learn(missed)
        budget = Budget(prover.plan.seconds - reserve)
        found = prover.first_of("delay", lambda size: _scaled(box, start, size), sizes, budget)
        size, witness = found or (0.0, None)
        proved = _scaled(box, start, size)
        missed = missed or (self._missed_inside(box) if size < sizes[0] else None)
        return proved if missed else box, proved, witness

    def _missed_inside(self, box: Matrix) -> Contact | None:
        """A point of the boundary in ``box``, near where a proof got stuck."""
        crossing = self.boundary.near_any(Ray.outwards(box), self.prover.suspects)
        return crossing if crossing and crossing.size == 0 else None

    def _grown_to_boundary(self, start: Matrix) -> Matrix:
        boundary = self.boundary

        def advance(box: Matrix, face: Face | None) -> Matrix:
            if face and face not in _movable(box):
                return box
            if (crossing := boundary.first(ray := Ray.outwards(box, face))) is None:
                return ray.at(math.inf)
            boundary.learn(crossing)
            position = crossing.point[np.argmax(ray.reaches(crossing.point))]
            short = max(crossing.size - _CLEARANCE * max(position, crossing.size), 0.0)
            return _inwards(ray.at(short), box)

        for _ in range(_MOST_GROWTHS):  # a search from all faces at once may find what each missed
            box = grow(start, advance, _movable(point_box(start)))
            missed = boundary.first(Ray.outwards(box)) if self.stable else None
            if missed is None or missed.size > 0:
                break
            boundary.learn(missed)
        if not self.stable and not box[:, 0].any():  # the boundary passes through zero
            box[:, 0] = _CLEARANCE * start
        smaller = (_scaled(box, start, size) for size in _RETREATS)
        clear = (part for part in smaller if counterexample(boundary, part, self.stable) is None)
        return next(clear, point_box(start))

    def _grown_by_lmi(self, start: Matrix, budget: Budget) -> tuple[Matrix, MarginWitness | None]:
        faces = _movable(point_box(start))
        witness, stages = None, 1 + len(faces)

        def advance(box: Matrix, face: Face | None) -> Matrix:
            nonlocal witness, stages
            allowance, stages = budget.share(1 / stages), stages - 1
            if face and face not in _movable(box):
                return box
            met = self.boundary.first(ray := Ray.outwards(box, face))
            sizes = [f * met.size for f in _LMI_STEPS] if met else long_delays(self.boundary.loop)
            found = self.prover.first_of(
                "delay", lambda size: _inwards(ray.at(size), box), sizes, allowance
            )
            size, witness = found or (0.0, witness)
            return _inwards(ray.at(size), box)

        return grow(start, advance, faces), witness


def _movable(box: Matrix) -> list[Face]:
    """The faces that are neither at zero nor at infinity, the first delay's first."""
    return [(k, side) for k, side in np.ndindex(box.shape) if box[k, side] != (0, math.inf)[side]]


def _scaled(box: Matrix, start: Matrix, size: float) -> Matrix:
    """``box`` shrunk towards ``start``. Faces at zero and at infinity stay where they are."""
    smaller = shrunk(box, start, size)
    return _inwards(np.where(box == 0, 0.0, smaller), point_box(start)) if size else smaller


def _inwards(box: Matrix, inner: Matrix) -> Matrix:
    return inwards(box, inner, _SHOWN * box)
