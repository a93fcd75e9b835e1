"""The questions that a margins document answers, and their numerical answers."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lmisyn.verify.documents.fields import FormatError, Matrix

from .boundary import Boundary, Ray, bisect, gain_side
from .disk import disk_margin
from .loop import Loop, StateSpaceLoop
from .roots import Unresolved, rightmost_roots


@dataclass(frozen=True)
class Question:
    """How far ``ray`` gets. The answer stands at ``path`` in the document."""

    path: tuple[str | int, ...]
    boundary: Boundary
    ray: Ray

    @property
    def name(self) -> str:
        return ".".join(map(str, self.path))

    @property
    def key(self) -> str:
        """The field that holds the measured margin."""
        return "common" if self.path == ("phase",) else "exact"


class Survey:
    """Everything that is measured about one loop."""

    def __init__(self, loop: Loop) -> None:
        self.loop = loop
        self.nominal = loop.stability()

    @cached_property
    def boundary(self) -> Boundary:
        return Boundary(self.loop)

    def questions(self) -> list[Question]:
        """The common delay first, and the dearest to prove last."""
        m, whole = self.loop.channels, self.boundary
        delay, phase = Ray.cube("delay", 1), Ray.cube("phase", 1)
        common = whole if m == 1 else Boundary(self.loop.merged())
        asked = [Question(("delay", "common"), common, delay)]
        if m > 1:
            asked.append(Question(("phase", "equal"), common, phase))
            for k, alone in enumerate(whole.alone):
                asked += [Question((r.kind, "loops", k), alone, r) for r in (delay, phase)]
        asked.append(Question(("phase",), whole, Ray.cube("phase", m)))
        for k, own in enumerate(np.eye(m)[:, :, None] * [1, 1] if m > 1 else ()):
            free = Ray("phase", (1 - own) * [-np.pi, np.pi], own)
            asked.append(Question(("phase", "others_free", k), whole, free))
        return asked

    def disk_margins(self) -> dict[str, Any] | None:
        """For all loops at once and for each alone; None where a delay acts on several signals."""
        if max(self.loop.widths) > 1:
            return None
        each = range(self.loop.channels if self.loop.channels > 1 else 0)
        loops = [disk_margin(self.loop.only(k)) for k in each]
        return {"multiloop": disk_margin(self.loop), "loops": loops}

    def lag_estimate(self, box: Matrix) -> dict[str, Any] | None:
        """Algorithm 4.2: the delays of a stable box, times the lowest crossover frequency."""
        grid = self.loop.frequencies
        sides = gain_side(self.loop.response(grid))
        if box[:, 0].any() or not sides[0] or (sides == sides[0]).all():
            return None
        i = np.argmax(sides != sides[0])
        lowest = bisect(
            lambda w: gain_side(self.loop.response(w)) == sides[0], *grid[[[i - 1], [i]]]
        )
        return {"frequency": lowest[0], "lags": np.minimum(lowest * box[:, 1], np.pi)}

    def counterexample(self, box: Matrix) -> Matrix | None:
        """Delays in ``box`` at which the loop is not stable, if any are found."""
        used = np.flatnonzero(box[:, 1])
        if 0 < len(used) < len(box) and self.boundary.fragile:  # perhaps by an undelayed channel
            found = Survey(self.loop.only(*used)).counterexample(box[used])
            return None if found is None else found @ np.eye(len(box))[used]
        from_zero = np.where([False, True], box, 0.0)
        if self.nominal.passed and self._crossing_in(from_zero) is None:
            return None
        lowest = box[:, 0]
        if (abscissa := self.abscissa(lowest)) >= 0:
            return lowest
        if (marginal := self._crossing_in(box)) is None:
            if math.isnan(abscissa):
                raise FormatError(
                    "stability beyond the first boundary is decided only for a continuous "
                    "state-space loop without feedthrough, and delays of moderate length"
                )
            return None
        highest = np.where(box[:, 1] < math.inf, box[:, 1], 1.1 * marginal)
        beyond = (highest, *(np.clip(f * marginal, *box.T) for f in (1.01, 0.99)))
        return next((point for point in beyond if self.abscissa(point) > 0), marginal)

    def _crossing_in(self, box: Matrix) -> Matrix | None:
        if self.boundary.fragile:
            if self.loop.dt is not None and box[:, 0].any():
                return None  # no roots arrive from infinity: some longer delays may be stable
            return np.clip(1e-9 / self.loop.frequencies[-1], *box.T) if box.any() else None
        found = self.boundary.first(Ray.outwards(box))
        if found is None or found.size > 1e-9 * found.point.max():
            return None
        return np.clip(found.point, *box.T)

    def abscissa(self, delays: Matrix, doubt: int = 1) -> float:
        """The real part of the rightmost root, plus ``doubt`` times its rounding; or NaN."""
        if not delays.any():
            return -1.0 if self.nominal.passed else 1.0
        if not (isinstance(self.loop, StateSpaceLoop) and self.loop.retarded):
            return math.nan
        try:
            roots = rightmost_roots(self.loop, delays, count=2)
        except Unresolved:
            return math.nan
        noise = 1e-10 * np.abs(roots).max(initial=0) + 1e-14 * np.abs(self.loop.rates).max()
        return roots[0].real + doubt * noise if len(roots) else math.nan
