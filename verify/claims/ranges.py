"""Judge a document of gain ranges."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from lmisyn.verify.documents.fields import Document, FormatError, Matrix, field, matrix, scalar
from lmisyn.verify.exact.gains import check_proof
from lmisyn.verify.exact.gains.impossible import why_never_stable
from lmisyn.verify.exact.gains.loop import GainLoop, moderate, varying_in
from lmisyn.verify.verdict import AS_TYPED, Check, Status, Verdict

_POINTS = ("nominal", "counterexample", "destabilising")


def check(document: Document) -> Verdict:
    """Certified if the box is proved stable; refuted if it is not stable or the proof fails."""
    loop = GainLoop(document)
    verdict = _under_one_reading(loop, document)
    if verdict.status not in (Status.CERTIFIED, Status.INFEASIBLE):
        return verdict
    try:
        failure = _under_one_reading(loop.as_typed, document).reason.rstrip(": ")
    except FormatError as error:
        failure = str(error)
    if failure:
        doubt = f"the proof holds for the nearest doubles, but not as typed ({failure})"
    elif verdict.status is Status.CERTIFIED and not loop.has_room(_exposed(loop, document)):
        doubt = "a pole is so near the imaginary axis that rounding in the plant decides its side"
    else:
        return verdict
    return Verdict(Status.NOT_FOUND, (*verdict.checks, Check(AS_TYPED, True, doubt, exact=True)))


def _under_one_reading(loop: GainLoop, document: Document) -> Verdict:
    certificate = None if document.get("certificate") is None else field(document, "certificate")
    if document.get("ranges") is None:
        if any(document.get(key) is not None for key in _POINTS):
            raise FormatError(f"without 'ranges' there can be none of {', '.join(_POINTS)}")
        return Verdict(Status.NOT_FOUND) if certificate is None else _infeasible(loop, document)
    box = read_box(document["ranges"], len(loop.names))
    loop.degrees(varying_in(box))
    if document.get("counterexample") is not None:
        point = _point(document["counterexample"], "counterexample", loop)
        if refutes(loop, box, point):
            failure = Check("stable in the box", False, f"unstable at {point.tolist()}", exact=True)
        else:
            failure = Check("counterexample", False, "it is stable or outside the box", exact=True)
        return Verdict(Status.REFUTED, (failure,))
    checks = []
    if certificate is not None or document.get("nominal") is not None:
        nominal = _point(field(document, "nominal", list), "nominal", loop)
        stable = bool(_inside(nominal, box).all()) and loop.is_stable(nominal)
        checks.append(Check("the nominal gains are in the box and stable", stable, exact=True))
        if stable and certificate is not None:
            checks += check_proof(loop, box, certificate)
    if document.get("destabilising") is not None:
        checks += _brackets(loop, box, field(document, "destabilising", list))
    return Verdict.of(checks, Status.NOT_FOUND if certificate is None else Status.CERTIFIED)


def _exposed(loop: GainLoop, document: Document) -> list[Matrix]:
    """The nominal gains; and the corners, unless every face keeps a distance from the boundary."""
    box, nominal = read_box(document["ranges"], len(loop.names)), np.array(document["nominal"])
    pairs = document.get("destabilising") or [[None, None]] * len(box)
    finite = [face for face in np.argwhere(np.isfinite(box)) if face[0] in varying_in(box)]
    if all(pairs[axis][side] is not None for axis, side in finite):
        return [nominal]
    ends = np.where(np.isinf(box), nominal[:, None], box)
    return [nominal, *map(np.array, itertools.product(*map(set, ends)))]


def refutes(loop: GainLoop, box: Matrix, point: Matrix) -> bool:
    """Exactly whether ``point`` is in ``box`` and not stable, as doubles or as typed."""
    return bool(_inside(point, box).all()) and not loop.is_stable_both_ways(point)


def read_box(ranges: Any, count: int) -> Matrix:
    """``ranges`` as an array with a row [low, high] for each gain. Null is an infinite end."""
    if not _is_pairs(ranges, count):
        raise FormatError(f"'ranges' must hold {count} pairs [low, high]")
    ends = [
        [
            infinity if end is None else scalar(end, "each end of a range")
            for end, infinity in zip(pair, (-math.inf, math.inf), strict=True)
        ]
        for pair in ranges
    ]
    if any(low > high for low, high in ends):
        raise FormatError("a range has its lower end above its upper end")
    return moderate(np.array(ends), "a range")


def _is_pairs(value: Any, count: int) -> bool:
    return (
        isinstance(value, list)
        and len(value) == count
        and all(isinstance(pair, list) and len(pair) == 2 for pair in value)
    )


def _point(value: Any, name: str, loop: GainLoop) -> Matrix:
    return moderate(matrix([value], name, 1, len(loop.names))[0], name)


def _inside(point: Matrix, box: Matrix) -> Matrix:
    return (box[:, 0] <= point) & (point <= box[:, 1])


def _brackets(loop: GainLoop, box: Matrix, pairs: list[Any]) -> Iterator[Check]:
    """Each listed point is unstable, and outside the box by its own face only."""
    if not _is_pairs(pairs, len(box)):
        raise FormatError("'destabilising' must hold a pair of points or nulls for each gain")
    for axis, pair in enumerate(pairs):
        for side, value in enumerate(pair):
            if value is not None:
                point = _point(value, "a destabilising point", loop)
                past = point[axis] > box[axis, 1] if side else point[axis] < box[axis, 0]
                placed = (
                    past and axis in varying_in(box) and all(np.delete(_inside(point, box), axis))
                )
                name = f"unstable {('below', 'above')[side]} the range of {loop.names[axis]:.40}"
                yield Check(name, bool(placed) and not loop.is_stable(point), exact=True)


def _infeasible(loop: GainLoop, document: Document) -> Verdict:
    """The claim that no values of the parameters stabilise the loop."""
    claimed = document["certificate"].get("method") == "obstruction"
    reason = why_never_stable(loop.in_every_gain()) if claimed else None
    found = Check("no gains stabilise the loop", reason is not None, reason or "", exact=True)
    return Verdict.of([found], Status.INFEASIBLE)
