"""One loop and the gains that vary in it, with the tools to prove or refute a box of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmisyn.iterative.regions.growth import point_box
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.templates.ranges.pencil import Pencil
from lmisyn.verify.exact.gains.loop import GainLoop

from .boundary import GainBoundary

FAR = 1e6  # how far a numerical search looks, in multiples of a gain's typical size
_MOST_SUSPECTS = 8

Certificate = dict[str, object]


@dataclass(frozen=True)
class GainRanges:
    """What a search found, under the names that a result gives it."""

    ranges: Matrix | None = None
    counterexample: Matrix | None = None
    destabilising: list[list[Matrix | None]] | None = None
    nominal: Matrix | None = None
    certificate: Certificate | None = None
    notes: Sequence[str] = ()


class VaryingGains:
    """Points and boxes here list the gains at ``indices`` only; the rest stay as in ``point``."""

    def __init__(
        self, loop: GainLoop, pencil: Pencil, point: Matrix, indices: Sequence[int], seed: int
    ) -> None:
        self.loop, self.point, self.indices = loop, point, list(indices)
        self.pencil = pencil.restricted(point, indices)
        self.scales = np.maximum(pencil.scales(), np.abs(point))[self.indices]
        self.polynomial = loop.polynomial(point, indices)
        self.boundary = GainBoundary(self.polynomial, self.scales, seed)

    def whole(self, part: Matrix) -> Matrix:
        """A point or a box with the held gains put back."""
        result = self.point.copy() if part.ndim == 1 else point_box(self.point)
        result[self.indices] = part
        return result

    def is_stable(self, point: Matrix) -> bool:
        """Exactly, both as doubles and as typed."""
        return self.loop.is_stable_both_ways(self.whole(point))

    def is_unstable(self, point: Matrix) -> bool:
        """Likewise. On the boundary a point may be neither."""
        return not any(g.is_stable(self.whole(point)) for g in (self.loop, self.loop.as_typed))

    def counterexample(self, box: Matrix) -> Matrix | None:
        """An unstable point among the corners of ``box`` and a sample of the rest."""
        centre = self.point[self.indices]
        far = centre[:, None] + FAR * np.outer(self.scales, [-1, 1])
        found = self.boundary.unstable_points(np.where(np.isinf(box), far, box))
        return next((k for k in [*found[:_MOST_SUSPECTS], centre] if not self.is_stable(k)), None)
