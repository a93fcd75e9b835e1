"""Boxes of independent delays: judge a given one, or grow one around nominal delays."""

import math
from typing import Any

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.regions.delay_growth import grow_box
from lmisyn.problems.arrays import Matrix
from lmisyn.synthesis.results.result import rounded_down, rounded_up
from lmisyn.verify.numeric.delays.boundary import Crossing, Ray
from lmisyn.verify.numeric.delays.survey import Survey

from .proving import FUNCTIONALS, Prover, Witness

Entry = dict[str, Any]

_CLEARANCE = 2e-3  # share of its position by which a face stops short of the boundary
_MOST_GROWTHS = 5
_LMI_STEPS = (0.99, 0.5, 0.1, 0.01, 0.001)  # shares of the way to the boundary


def given_box(
    survey: Survey, prover: Prover, box: Matrix, seconds: float
) -> tuple[Entry, Witness | None]:
    """``box`` with its proof, or with delays in it that are not stable."""
    point, found = survey.counterexample(box), None
    if point is None:
        found = prover.first_of("delay", lambda _: box, [1.0], Budget(seconds))
    if point is None and found is None:
        crossing = _missed_inside(survey, prover, box)
        point = crossing.point if crossing else None
    entry = {"given": True, "ranges": box, "certified": box if found else None}
    return {**entry, "counterexample": point, "destabilising": []}, found[1] if found else None


def grown_box(
    survey: Survey, prover: Prover, start: Matrix, seconds: float
) -> tuple[Entry, Witness | None]:
    """Algorithm 4.1, with the chosen LMI as its test or else with the boundary itself."""
    point = np.column_stack([start, start])
    if survey.counterexample(point) is not None:
        return given_box(survey, prover, point, seconds)
    if prover.method in FUNCTIONALS and prover.routes("delay"):
        box, witness = _grown_by_lmi(survey, prover, start, Budget(seconds))
        certified = box if witness else None
    else:
        box, certified, witness = _grown_and_proved(survey, prover, start, seconds)
    entry = {"given": False, "ranges": box, "certified": certified, "counterexample": None}
    return {**entry, "destabilising": _beyond_faces(survey, box)}, witness


def _grown_and_proved(
    survey: Survey, prover: Prover, start: Matrix, seconds: float
) -> tuple[Matrix, Matrix | None, Witness | None]:
    """The measured box, the part that is proved, and its witness.

    A proof that gets stuck inside the box has met a piece of the boundary that the sampling
    missed, and the box is grown again.
    """
    sizes = prover.fractions()
    for _ in range(_MOST_GROWTHS):
        box = _grown_to_boundary(survey, start)
        nearly = _scaled(box, start, sizes[0])
        if witness := prover.by_exclusion(nearly, 0.7 * (seconds - prover.seconds)):
            return box, nearly, witness
        if (missed := _missed_inside(survey, prover, box)) is None:
            break
        survey.boundary.learn(missed)
    budget = Budget(seconds - prover.seconds)
    found = prover.first_of("delay", lambda size: _scaled(box, start, size), sizes, budget)
    size, witness = found or (0.0, None)
    proved = _scaled(box, start, size)
    if missed or (size < sizes[0] and _missed_inside(survey, prover, box)):
        box = proved
    return box, proved if witness else None, witness


def _missed_inside(survey: Survey, prover: Prover, box: Matrix) -> Crossing | None:
    """A point of the boundary in ``box``, near where a proof got stuck."""
    crossing = survey.boundary.near_any(Ray.outwards(box), prover.suspects)
    return crossing if crossing and crossing.size == 0 else None


def _grown_to_boundary(survey: Survey, start: Matrix) -> Matrix:
    def advance(box: Matrix, rates: Matrix) -> Matrix:
        ray = Ray("delay", box, rates * np.isfinite(box))
        if (crossing := survey.boundary.first(ray)) is None:
            return ray.at(math.inf)
        survey.boundary.learn(crossing)
        position = crossing.point[np.argmax(ray.reaches(crossing.point))]
        short = max(crossing.size - _CLEARANCE * max(position, crossing.size), 0.0)
        return _inwards(ray.at(short), box)

    for _ in range(_MOST_GROWTHS):  # a search from all faces at once may find what each missed
        box = grow_box(start, advance)
        missed = survey.boundary.first(Ray.outwards(box)) if survey.nominal.passed else None
        if missed is None or missed.size > 0:
            break
        survey.boundary.learn(missed)
    if not survey.nominal.passed and not box[:, 0].any():  # the boundary passes through zero
        box[:, 0] = _CLEARANCE * start
    for size in (1, 0.99, 0.9, 0.5, 0.1):  # in case the sampling missed a piece on the way
        if survey.counterexample(smaller := _scaled(box, start, size)) is None:
            return smaller
    return _scaled(box, start, 0)


def _grown_by_lmi(
    survey: Survey, prover: Prover, start: Matrix, budget: Budget
) -> tuple[Matrix, Witness | None]:
    witness, stages = None, 1 + len(start) + int(np.count_nonzero(start))

    def advance(box: Matrix, rates: Matrix) -> Matrix:
        nonlocal witness, stages
        ray = Ray("delay", box, rates)
        crossing = survey.boundary.first(ray)
        sizes = [f * crossing.size for f in _LMI_STEPS] if crossing else prover.long_delays()
        allowance, stages = budget.share(1 / max(stages, 1)), stages - 1
        found = prover.first_of("delay", lambda size: _inwards(ray.at(size), box), sizes, allowance)
        if found is None:
            return box
        witness = found[1]
        return _inwards(ray.at(found[0]), box)

    return grow_box(start, advance), witness


def _beyond_faces(survey: Survey, box: Matrix) -> list[Entry]:
    """For each face that can move, the first point of the boundary that it would meet."""
    points = []
    for face in np.ndindex(box.shape):
        if box[face] != (0, math.inf)[face[1]]:
            rates = np.zeros(box.shape)
            rates[face] = 1
            crossing = survey.boundary.first(Ray("delay", box, rates))
            if crossing and crossing.frequency < math.inf:
                points.append(located(crossing))
    return points


def located(crossing: Crossing | None) -> Entry:
    """The fields that say where a root reaches the axis."""
    if crossing is None or crossing.frequency == math.inf:
        return {"frequency": None, "point": None}
    return {"frequency": crossing.frequency, "point": crossing.point}


def _scaled(box: Matrix, start: Matrix, size: float) -> Matrix:
    """``box`` shrunk towards ``start``. Faces at zero and at infinity stay where they are."""
    point = np.column_stack([start, start])
    if size == 0:
        return point
    return _inwards(np.where(box == 0, 0.0, point + size * (box - point)), point)


def _inwards(box: Matrix, inner: Matrix) -> Matrix:
    """``box`` rounded inwards, but no further than ``inner``."""
    return np.array(
        [
            (min(rounded_up(low), floor), max(rounded_down(high), ceiling))
            for (low, high), (floor, ceiling) in zip(box, inner, strict=True)
        ]
    )
