"""Judge a margins document."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lmisyn.verify.documents.fields import Document, FormatError, Matrix, field, matrix, scalar
from lmisyn.verify.documents.margins_loop import read_loop, read_ranges
from lmisyn.verify.exact.delays import proves, proves_nominal
from lmisyn.verify.numeric.delays.boundary import Kind, residual
from lmisyn.verify.numeric.delays.loop import Loop
from lmisyn.verify.numeric.delays.survey import Question, Survey
from lmisyn.verify.verdict import Check, Status, Verdict

_TOLERANCE = 1e-4
_LARGEST_SPECTRUM = 6  # delayed signals; each adds some fifty rows to an eigenvalue problem


def check(document: Document) -> Verdict:
    """Certified if the headline is proved: the box that was given, or else the common delay."""
    judge = _Judge(document)
    box = document.get("delay") and field(document, "delay").get("box")
    checks: list[Check] = []
    if not box or document.get("phase") is not None or document["delay"].get("common") is not None:
        checks += judge.nominal()
        if not all(each.passed for each in checks):
            return Verdict(Status.REFUTED, tuple(checks))
        _require_only_checked_entries(document, judge.loop.channels)
        for question in judge.survey.questions():
            checks += judge.bracket(question)
        checks += judge.roots()
        checks.append(_same("disk margins", document.get("disk"), judge.survey.disk_margins()))
    elif document.get("disk") is not None or document["delay"].get("loops"):
        raise FormatError("'disk' and 'delay.loops' need 'delay.common' and 'phase'")
    if box:
        checks += judge.box(field(document["delay"], "box"))
    headline = (
        "delay.box" if box and (box.get("given") or not judge.has_margins) else "delay.common"
    )
    return Verdict.of(checks, Status.CERTIFIED if headline in judge.proved else Status.VERIFIED)


class _Judge:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.loop = read_loop(document)
        self.survey = Survey(self.loop)
        self.witnesses = field(document, "certificate")
        self.proved: set[str] = set()
        self.has_margins = False

    def nominal(self) -> Iterator[Check]:
        self.has_margins = True
        yield self.survey.nominal
        if self.witnesses.get("nominal") is not None:
            holds = proves_nominal(self.loop, field(self.witnesses, "nominal"))
            yield self._exact("nominal", holds, "stability without delay")

    def bracket(self, question: Question) -> Iterator[Check]:
        """The margin is a point of the boundary with none before it; then its proof."""
        entry, name, ray = _follow(self.document, question.path), question.name, question.ray
        loop, stated = question.boundary.loop, entry.get(question.key)
        margin = math.inf if stated is None else scalar(stated, name)
        first = question.boundary.first(ray)
        measured = ray.longest if first is None else first.size
        if entry.get("frequency") is None:
            reached = margin == measured
        else:
            point, on_boundary = _crossing(loop, ray.kind, entry)
            reached = on_boundary and _close(ray.reaches(point).max(), margin, ray.kind == "phase")
        agrees = reached and (margin <= measured or _close(margin, measured, ray.kind == "phase"))
        yield Check(f"{name} is at the boundary", agrees, f"measured {measured:.6g}")

        if entry.get("unlimited") or entry.get("certified") is not None:
            size = math.inf if entry.get("unlimited") else scalar(entry["certified"], "certified")
            if not 0 <= size <= min(margin, ray.longest):
                yield Check(f"{name} is proved", False, "the certified margin exceeds the true one")
            elif size == 0 and not ray.box.any():
                yield self._exact(name, "nominal" in self.proved, "stability without delay")
            else:
                holds = self._proves(name, loop, ray.kind, ray.at(size))
                yield self._exact(name, holds, f"stability throughout, up to {size:.6g}")

    def roots(self) -> Iterator[Check]:
        """A second opinion that shares nothing with the boundary: the spectrum, just inside it."""
        common = self.document["delay"]["common"]
        if (common.get("exact") or 0) > 0 and sum(self.loop.widths) <= _LARGEST_SPECTRUM:
            delay = 0.98 * common["exact"]
            abscissa = self.survey.abscissa(np.full(self.loop.channels, delay), doubt=-1)
            if not math.isnan(abscissa):
                detail = f"at the common delay {delay:.6g} its real part is {abscissa:.3g}"
                yield Check("the rightmost root is stable", bool(abscissa < 0), detail)

    def box(self, entry: Document) -> Iterator[Check]:
        ranges = read_ranges(entry.get("ranges"), "delay.box.ranges", self.loop.channels)
        point = self.survey.counterexample(ranges)
        if point is None and entry.get("counterexample") is not None:
            point = matrix([entry["counterexample"]], "counterexample", 1, len(ranges))[0]
        detail = "" if point is None else f"not at delays {', '.join(f'{L:.6g}' for L in point)}"
        yield Check("delay.box is stable", point is None, detail)
        faces = field(entry, "destabilising", list)
        if len(faces) > 2 * self.loop.channels:
            raise FormatError("a box has more destabilising points than faces")
        if faces:
            genuine = all(_crossing(self.loop, "delay", face)[1] for face in faces)
            yield Check("delay.box's destabilising points are on the boundary", genuine)
        safe = ranges
        if entry.get("certified") is not None:
            safe = read_ranges(entry["certified"], "delay.box.certified", self.loop.channels)
            holds = self._proves("delay.box", self.loop, "delay", safe)
            yield self._exact("delay.box", holds, "stability throughout the box")
            if entry.get("given") and not np.array_equal(safe, ranges):
                self.proved.discard("delay.box")
        if self.has_margins and (stated := self.document["phase"].get("from_delays")) is not None:
            yield _same("phase.from_delays", stated, self.survey.lag_estimate(safe))

    def _proves(self, name: str, loop: Loop, kind: Kind, box: Matrix) -> bool:
        if self.witnesses.get(name) is None:
            return False
        return proves(loop, kind, box, field(self.witnesses, name), "nominal" in self.proved)

    def _exact(self, name: str, holds: bool, what: str) -> Check:
        if holds:
            self.proved.add(name)
        detail = what if holds else f"the certificate does not prove {what}"
        return Check(f"{name} is proved", holds, detail, exact=True)


def _require_only_checked_entries(document: Document, channels: int) -> None:
    """A reader would take an entry that answers no question for one that was checked."""
    delay, phase = field(document, "delay"), field(document, "phase")
    expected = channels if channels > 1 else 0
    lists = (delay.get("loops"), phase.get("loops"), phase.get("others_free"))
    if any(len(entries or ()) != expected for entries in lists):
        raise FormatError(f"the lists of margins by loop must have {expected} entries")
    if phase.get("equal") is not None and not expected:
        raise FormatError("'phase.equal' needs several loops")
    if phase.get("from_delays") is not None and not delay.get("box"):
        raise FormatError("'phase.from_delays' needs 'delay.box'")


def _follow(document: Document, path: tuple[str | int, ...]) -> Document:
    entry: Any = document
    for step in path:
        if isinstance(step, str):
            entry = field(entry, step, Mapping | list)
        else:
            entry = entry[step] if isinstance(entry, list) and step < len(entry) else None
    if not isinstance(entry, Mapping):
        raise FormatError(f"'{'.'.join(map(str, path))}' is missing or has the wrong type")
    return entry


def _crossing(loop: Loop, kind: Kind, entry: Any) -> tuple[Matrix, bool]:
    """The entry's point, and whether it puts a root on the axis at the entry's frequency."""
    point = matrix([field(entry, "point", list)], "point", 1, loop.channels)[0]
    frequency = scalar(entry.get("frequency"), "frequency")
    low, high = loop.frequencies[[0, -1]]
    if not low / 2 < frequency < 2 * high or np.abs(point).max() > 1e100:
        return point, False
    lags = point * frequency if kind == "delay" else point
    possible = kind == "phase" or point.min() >= 0
    distance = abs(residual(loop, loop.response(frequency)[0], lags))
    return point, bool(possible and distance < _TOLERANCE)


def _close(a: float, b: float, dimensionless: bool) -> bool:
    return math.isclose(a, b, rel_tol=_TOLERANCE, abs_tol=1e-7 * dimensionless)


def _same(name: str, stated: Any, measured: Any) -> Check:
    def agree(a: Any, b: Any) -> bool:
        if isinstance(b, Mapping):  # where a peak is flat, its frequency is arbitrary
            keys = b.keys() - {"frequency"}
            return isinstance(a, Mapping) and all(agree(a.get(key), b[key]) for key in keys)
        if isinstance(b, list | np.ndarray):
            return isinstance(a, list) and len(a) == len(b) and all(map(agree, a, b))
        if b is None or a is None:
            return a is None and (b is None or b > 1e5)
        return math.isclose(scalar(a, name), b, rel_tol=10 * _TOLERANCE, abs_tol=1e-6)

    agrees = agree(stated, measured)
    return Check(name, agrees, "" if agrees else "the figures differ from those measured")
