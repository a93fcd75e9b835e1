"""Judge a margins document."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from lmisyn.verify.documents.fields import FormatError, Matrix, matrix
from lmisyn.verify.documents.margins import (
    Crossing,
    DelayBox,
    Margin,
    MarginsDocument,
    MarginWitness,
    PhaseMargins,
    Ranges,
    VaryingDelays,
)
from lmisyn.verify.exact.delays import proves, proves_nominal
from lmisyn.verify.exact.delays.functionals import varying_holds
from lmisyn.verify.exact.delays.loop import ExactLoop
from lmisyn.verify.exact.delays.rays import Kind, Perturbation, perturbations
from lmisyn.verify.numeric.delays import checks
from lmisyn.verify.numeric.delays.checks import INSIDE, TOLERANCE
from lmisyn.verify.numeric.delays.loop import CheckedLoop, read_loop
from lmisyn.verify.verdict import AS_TYPED, Check, Status, Verdict

OTHER_GAINS = "stable at other gains"
_LEAST_PHASE = 1e-7  # radians; less is zero
_LARGEST = 1e100  # of a delay or a frequency


def check(document: MarginsDocument) -> Verdict:
    """Certified if the headline is proved: the box that was given, or else the common delay.

    If delays that vary were asked about, they are the headline, and nothing but a proof counts.
    """
    loop, box = read_loop(document), document.delay and document.delay.box
    judge, found = _Judge(loop, document), []
    if document.phase is not None or not box:
        if not loop.nominal.passed:
            return Verdict(Status.REFUTED, (loop.nominal, *judge.other_gains()))
        found.append(loop.nominal)
        if loop.has_room or document.phase is not None:
            found += judge.margins()
    if box:
        found += judge.box(box)
    headline = "delay.box" if box and (box.given or document.phase is None) else "delay.common"
    status = Status.CERTIFIED if headline in judge.proved else Status.VERIFIED
    unproved = Status.VERIFIED
    if document.delay and document.delay.varying:
        found += judge.varying(document.delay.varying, document.delay.box)
        unproved = Status.NOT_FOUND
        status = Status.CERTIFIED if "delay.varying" in judge.proved else unproved
    if not loop.has_room:
        doubt = "a pole is so near the edge that rounding in the model decides its side"
        return Verdict.of([*found, Check(AS_TYPED, True, doubt)], Status.NOT_FOUND)
    if names := ", ".join(judge.for_doubles_only):
        doubt = f"the proof of {names} holds for the nearest doubles, but not as typed"
        return Verdict.of([*found, Check(AS_TYPED, True, doubt, exact=True)], unproved)
    return Verdict.of(found, status)


def read_ranges(ranges: Ranges, channels: int) -> Matrix:
    """One range of delays for each channel. A null upper end is unlimited."""
    box = np.array([(low, math.inf if high is None else high) for low, high in ranges])
    if len(box) != channels or any(box[:, 0] < 0) or any(box[:, 0] > box[:, 1]):
        raise FormatError(f"a box must hold {channels} ranges, each with 0 <= low <= high")
    return box


class _Judge:
    def __init__(self, loop: CheckedLoop, document: MarginsDocument) -> None:
        self.loop, self.document = loop, document
        self.proved: set[str] = set()
        self.for_doubles_only: list[str] = []

    def other_gains(self) -> Iterator[Check]:
        """An unstable loop's stable gains: stable inside their range, and not just outside it."""
        if self.document.stable_gains is not None:
            low, high = read_ranges([self.document.stable_gains], 1)[0]
            outside = [k for k in (low * INSIDE, high / INSIDE) if 0 < k < math.inf]
            holds = low < high and all(checks.stability_over(self.loop, low, high))
            holds = holds and not any(checks.stability_at(self.loop, k) for k in outside)
            yield Check(OTHER_GAINS, bool(holds))

    def margins(self) -> Iterator[Check]:
        loop, document = self.loop, self.document
        entries, asked = document.entries(), perturbations(loop.channels)
        if entries.keys() != {each.name for each in asked} or document.stable_gains:
            raise FormatError(f"a stable loop has the margins {', '.join(p.name for p in asked)}")
        if document.certificate.get("nominal") is not None:
            yield self._proof("nominal", proves_nominal, "stability without delay")
        for perturbation in asked:
            yield from self._bracket(perturbation, entries[perturbation.name])
        if (disk := document.disk) is not None:
            loops, disks = [loop, *loop.each() * (loop.channels > 1)], [disk.multiloop, *disk.loops]
            fit = max(loop.widths) == 1 and len(disks) == len(loops)
            yield Check("disk margins", fit and all(map(checks.disk_holds, loops, disks)))
        if (stated := document.classical) is not None:
            fit = len(stated) == loop.channels
            holds = fit and all(map(checks.classical_holds, loop.each(), stated))
            yield Check("classical margins", holds)

    def _bracket(self, asked: Perturbation, entry: Margin | PhaseMargins) -> Iterator[Check]:
        """The margin is a point of the boundary with none before it; then its proof."""
        name, ray, loop = asked.name, asked.ray, asked.seen_in(self.loop)
        margin = math.inf if entry.exact is None else entry.exact
        size = math.inf if entry.unlimited else entry.certified
        least = _LEAST_PHASE * (ray.kind == "phase")
        if entry.frequency is not None:
            point, reached = _crossing(loop, ray.kind, entry)
            reach = ray.reaches(point).max()
            reached &= math.isclose(reach, margin, rel_tol=TOLERANCE, abs_tol=least)
        elif margin == 0 and ray.kind == "delay":
            reached = checks.gain_at_top(loop) > 1 - TOLERANCE
        else:
            reached = margin == ray.longest
        if reached and margin > least and (size or 0) < INSIDE * margin:
            reached = checks.is_clear(loop, ray.kind, ray.at(INSIDE * margin))
        yield Check(f"{name} is at the boundary", reached, f"stated {margin:.6g}")

        if size is None:
            return
        if not 0 <= size <= min(margin, ray.longest):
            yield Check(f"{name} is proved", False, "the certified margin exceeds the true one")
        elif size == 0 and not ray.box.any():
            yield self._noted(name, "nominal" in self.proved, "stability without delay")
        else:
            what = f"stability throughout, up to {size:.15g}"
            yield self._box_proof(name, ray.kind, ray.at(size), what, asked.seen_in)

    def box(self, entry: DelayBox) -> Iterator[Check]:
        loop, phase = self.loop, self.document.phase
        ranges = safe = read_ranges(entry.ranges, loop.channels)
        if entry.certified is not None:
            safe = read_ranges(entry.certified, loop.channels)
        # Faces stop only just short of the boundary, and a proof speaks for what it covers.
        inner = np.sort([np.minimum(ranges[:, 0] / INSIDE, ranges[:, 1]), ranges[:, 1] * INSIDE], 0)
        inner = np.clip(inner.T, ranges[:, :1], ranges[:, 1:])
        covered = entry.certified and all(safe[:, 0] <= inner[:, 0]) & all(
            inner[:, 1] <= safe[:, 1]
        )
        if entry.counterexample is not None:
            point = matrix([entry.counterexample], "counterexample", 1, len(ranges))[0]
            near = np.outer(np.clip(point, *ranges.T), [INSIDE, 1 / INSIDE])
            doubt = " (not confirmed)" * checks.is_stable_throughout(loop, near)
            yield Check("delay.box is stable", False, f"not at delays {point.tolist()}{doubt}")
        else:
            yield Check(
                "delay.box is stable", bool(covered) or checks.is_stable_throughout(loop, inner)
            )
        if len(entry.destabilising) > 2 * loop.channels:
            raise FormatError("a box has more destabilising points than faces")
        if entry.destabilising:
            genuine = all(_crossing(loop, "delay", face)[1] for face in entry.destabilising)
            yield Check("delay.box's destabilising points are on the boundary", genuine)
        if entry.certified is not None:
            yield self._box_proof("delay.box", "delay", safe, "stability throughout the box")
            if entry.given and not np.array_equal(safe, ranges):
                self.proved.discard("delay.box")
        if phase is not None and phase.from_delays is not None:
            yield Check("phase.from_delays", checks.lags_hold(loop, phase.from_delays, safe))

    def varying(self, entry: VaryingDelays, box: DelayBox | None) -> Iterator[Check]:
        name, longest = "delay.varying", entry.certified
        if entry.rate is not None and entry.rate < 0:
            raise FormatError("the rate of a delay cannot be negative")
        if longest is None:
            return
        what = "stability while the delays vary"
        yield self._proof(name, lambda g, w: varying_holds(g, longest, entry.rate, w), what)
        if box and box.given and any(read_ranges(box.ranges, len(longest))[:, 1] > longest):
            self.proved.discard(name)

    def _box_proof(
        self,
        name: str,
        kind: Kind,
        box: Matrix,
        what: str,
        seen_in: Callable[[ExactLoop], ExactLoop] = lambda loop: loop,
    ) -> Check:
        nominal = "nominal" in self.proved
        return self._proof(name, lambda g, w: proves(seen_in(g), kind, box, w, nominal), what)

    def _proof(
        self, name: str, holds: Callable[[ExactLoop, MarginWitness], bool], what: str
    ) -> Check:
        witness, readings = self.document.certificate.get(name), self.loop.readings
        if witness is None or not readings or not holds(readings[0], witness):
            return self._noted(name, False, what)
        as_typed = False
        with suppress(FormatError):  # as typed, a rank and with it the witness's shape may differ
            as_typed = all(holds(loop, witness) for loop in readings[1:])
        self.for_doubles_only += [name] * (not as_typed)
        return self._noted(name, True, what)

    def _noted(self, name: str, holds: bool, what: str) -> Check:
        if holds:
            self.proved.add(name)
        detail = what if holds else f"the certificate does not prove {what}"
        return Check(f"{name} is proved", holds, detail, exact=True)


def _crossing(loop: CheckedLoop, kind: Kind, entry: Crossing) -> tuple[Matrix, bool]:
    """The entry's point, and whether it puts a root on the axis at the entry's frequency."""
    point, frequency = matrix([entry.point], "point", 1, loop.channels)[0], entry.frequency or 0.0
    possible = 0 < frequency < _LARGEST and np.abs(point).max() < _LARGEST
    if not possible or (kind == "delay" and point.min() < 0):
        return point, False
    lags = point * frequency if kind == "delay" else point
    return point, checks.has_root(loop, frequency, np.exp(-1j * lags))
