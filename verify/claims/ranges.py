"""Judge a document of gain ranges."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from lmisyn.verify.documents.fields import FormatError, Matrix, matrix
from lmisyn.verify.documents.ranges import Point, RangesDocument
from lmisyn.verify.exact.gains import check_proof
from lmisyn.verify.exact.gains.impossible import why_never_stable
from lmisyn.verify.exact.gains.loop import GainLoop, moderate, varying_in
from lmisyn.verify.verdict import AS_TYPED, Check, Status, Verdict


def check(document: RangesDocument) -> Verdict:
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
        doubt = f"the proof holds for the nearest doubles; as typed, this fails: {failure}"
    elif not loop.has_room(_exposed(loop, document)):
        doubt = "a pole is so near the imaginary axis that rounding in the plant decides its side"
    else:
        return verdict
    return Verdict(Status.NOT_FOUND, (*verdict.checks, Check(AS_TYPED, True, doubt, exact=True)))


def _under_one_reading(loop: GainLoop, document: RangesDocument) -> Verdict:
    certificate, checks = document.certificate, []
    if document.ranges is None:
        if certificate is None:
            return Verdict(Status.NOT_FOUND)
        claimed = certificate.method == "obstruction"
        reason = why_never_stable(loop.in_every_gain()) if claimed else None
        found = Check("no gains stabilise the loop", reason is not None, reason or "", exact=True)
        return Verdict.of([found], Status.INFEASIBLE)
    box = read_box(document.ranges)
    loop.degrees(varying_in(box))
    if document.counterexample is not None:
        if refutes(loop, box, point := _point(document.counterexample, loop)):
            failure = Check("stable in the box", False, f"unstable at {point.tolist()}", exact=True)
        else:
            failure = Check("counterexample", False, "it is stable or outside the box", exact=True)
        return Verdict(Status.REFUTED, (failure,))
    if document.nominal is not None:
        nominal = _point(document.nominal, loop)
        stable = all(_inside(nominal, box)) and loop.is_stable(nominal)
        checks.append(Check("the nominal gains are in the box and stable", stable, exact=True))
        if stable and certificate is not None:
            checks += check_proof(loop, box, certificate)
    checks += _brackets(loop, box, document)
    return Verdict.of(checks, Status.NOT_FOUND if certificate is None else Status.CERTIFIED)


def refutes(loop: GainLoop, box: Matrix, point: Matrix) -> bool:
    """Exactly whether ``point`` is in ``box`` and not stable, as doubles or as typed."""
    return all(_inside(point, box)) and not loop.is_stable_both_ways(point)


def read_box(ranges: Sequence[Sequence[float | None]]) -> Matrix:
    """``ranges`` as an array with a row [low, high] for each gain. Null is an infinite end."""
    box = np.array(ranges, dtype=float)
    box = np.where(np.isnan(box), [-np.inf, np.inf], box)
    if any(box[:, 0] > box[:, 1]):
        raise FormatError("a range has its lower end above its upper end")
    return moderate(box, "a range")


def _point(values: Point, loop: GainLoop) -> Matrix:
    return moderate(matrix([values], "a point", 1, len(loop.names))[0], "a point")


def _inside(point: Matrix, box: Matrix) -> Matrix:
    return (box[:, 0] <= point) & (point <= box[:, 1])


def _exposed(loop: GainLoop, document: RangesDocument) -> list[Matrix]:
    """The nominal gains; and the corners, unless every face keeps a distance from the boundary."""
    if document.ranges is None or document.nominal is None:
        return []
    box, nominal = read_box(document.ranges), _point(document.nominal, loop)
    pairs = document.destabilising or [(None, None)] * len(box)
    faces = itertools.product(varying_in(box), (0, 1))
    if all(pairs[axis][side] or np.isinf(box[axis, side]) for axis, side in faces):
        return [nominal]
    ends = np.where(np.isinf(box), nominal[:, None], box)
    return [nominal, *map(np.array, itertools.product(*map(set, ends)))]


def _brackets(loop: GainLoop, box: Matrix, document: RangesDocument) -> Iterator[Check]:
    """Each listed point is unstable, and outside the box by its own face only."""
    for axis, pair in enumerate(document.destabilising or ()):
        for side, values in enumerate(pair):
            if values is not None:
                point = _point(values, loop)
                past = point[axis] > box[axis, 1] if side else point[axis] < box[axis, 0]
                placed = axis in varying_in(box) and all(np.delete(_inside(point, box), axis))
                name = f"unstable {('below', 'above')[side]} the range of {loop.names[axis]:.40}"
                yield Check(name, bool(past) and placed and not loop.is_stable(point), exact=True)
