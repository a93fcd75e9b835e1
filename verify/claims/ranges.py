"""Judge a document of gain ranges."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from lmisyn.verify.documents.fields import Document, FormatError, Matrix, field, matrix, scalar
from lmisyn.verify.exact.gains import edges, polytopic
from lmisyn.verify.exact.gains.cover import obligations
from lmisyn.verify.exact.gains.impossible import obstruction
from lmisyn.verify.exact.gains.loop import Loop, moderate
from lmisyn.verify.verdict import Check, Status, Verdict

_POINTS = ("nominal", "counterexample", "destabilising")
_MEANINGS = {
    "leading": "no pole passes through infinity",
    "constant": "no pole passes through zero",
    "hurwitz": "no two poles sum to zero",
    "frequency": "no pole crosses the imaginary axis",
}


def check(document: Document) -> Verdict:
    """Certified if the box is proved stable; refuted if it is not stable or the proof fails."""
    loop = Loop(document)
    certificate = None if document.get("certificate") is None else field(document, "certificate")
    if document.get("ranges") is None:
        if any(document.get(key) is not None for key in _POINTS):
            raise FormatError(f"without 'ranges' there can be none of {', '.join(_POINTS)}")
        return Verdict(Status.NOT_FOUND) if certificate is None else _infeasible(loop, document)
    box = read_box(document["ranges"], len(loop.names))
    varying = np.flatnonzero(box[:, 0] < box[:, 1]).tolist()
    loop.degrees(varying)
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
        stable = bool(_inside(nominal, box).all()) and loop.is_stable(nominal.tolist())
        checks.append(Check("the nominal gains are in the box and stable", stable, exact=True))
        if stable and certificate is not None:
            checks += _proof(loop, box, nominal, varying, certificate)
    if document.get("destabilising") is not None:
        checks += _brackets(loop, box, varying, field(document, "destabilising", list))
    return Verdict.of(checks, Status.NOT_FOUND if certificate is None else Status.CERTIFIED)


def refutes(loop: Loop, box: Matrix, point: Matrix) -> bool:
    """Exactly whether ``point`` is in ``box`` and the loop is not stable there."""
    return bool(_inside(point, box).all()) and not loop.is_stable(point.tolist())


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


def _point(value: Any, name: str, loop: Loop) -> Matrix:
    return moderate(matrix([value], name, 1, len(loop.names))[0], name)


def _inside(point: Matrix, box: Matrix) -> Matrix:
    return (box[:, 0] <= point) & (point <= box[:, 1])


def _proof(
    loop: Loop, box: Matrix, nominal: Matrix, varying: list[int], certificate: Document
) -> Iterator[Check]:
    method = field(certificate, "method", str)
    if method in ("polytopic", "extended"):
        yield Check(f"the {method} LMIs hold", polytopic.holds(loop, box, certificate), exact=True)
    elif method != "split":
        raise FormatError(f"unknown method {method!r:.60}")
    elif varying:
        polynomial, ranges = loop.polynomial(nominal.tolist(), varying), box[varying].tolist()
        crossing = next((key for key in ("hurwitz", "edges") if key in certificate), "frequency")
        for name, cover in obligations(polynomial, ranges, crossing):
            steps = field(certificate, name, list)
            proved = cover.replay(steps)
            pieces = sum(isinstance(step[0], list) for step in steps) if proved else 0
            detail = f"{pieces} piece{'s' * (pieces > 1)}" if proved else "a piece is left unproved"
            yield Check(_MEANINGS[name], proved, detail, exact=True)
        if crossing == "edges":
            yield _edges(polynomial, ranges, loop.groups(varying))


def _edges(polynomial: Matrix, ranges: list[list[float]], groups: list[list[int]]) -> Check:
    if not edges.applies(polynomial, ranges, groups):
        proved, detail = False, "its edges do not decide this box"
    else:
        proved = next(edges.faults(polynomial, ranges, groups), None) is None
        detail = (
            f"{len(edges.faces(ranges, groups))} faces" if proved else "a face is left unproved"
        )
    return Check(_MEANINGS["frequency"], proved, detail, exact=True)


def _brackets(loop: Loop, box: Matrix, varying: list[int], pairs: list[Any]) -> Iterator[Check]:
    """Each listed point is unstable, and outside the box by its own face only."""
    if not _is_pairs(pairs, len(box)):
        raise FormatError("'destabilising' must hold a pair of points or nulls for each gain")
    for axis, pair in enumerate(pairs):
        for side, value in enumerate(pair):
            if value is not None:
                point = _point(value, "a destabilising point", loop)
                past = point[axis] > box[axis, 1] if side else point[axis] < box[axis, 0]
                placed = axis in varying and past and np.delete(_inside(point, box), axis).all()
                name = f"unstable {('below', 'above')[side]} the range of {loop.names[axis]:.40}"
                yield Check(name, bool(placed) and not loop.is_stable(point.tolist()), exact=True)


def _infeasible(loop: Loop, document: Document) -> Verdict:
    """The claim that no values of the parameters stabilise the loop."""
    claimed = document["certificate"].get("method") == "obstruction"
    count = len(loop.names)
    reason = obstruction(loop.polynomial([0.0] * count, range(count))) if claimed else None
    found = Check("no gains stabilise the loop", reason is not None, reason or "", exact=True)
    return Verdict.of([found], Status.INFEASIBLE)
