"""One loop and the gains that vary in it, with the tools to prove or refute a box of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.regions.crossing import middle
from lmisyn.iterative.regions.polytopic import is_coupled, polytopic_witness
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.templates.ranges.pencil import Pencil
from lmisyn.synthesis.results.output import plain
from lmisyn.verify.exact.gains import polytopic
from lmisyn.verify.exact.gains.loop import Loop
from lmisyn.verify.numeric.gain_boundary import Boundary

from .splitting import Splitter

# How far a numerical search looks, in multiples of a gain's typical size.
FAR = 1e6


class Study:
    """Points and boxes here list the ``varying`` gains only; the rest stay as in ``point``."""

    def __init__(
        self, loop: Loop, pencil: Pencil, point: Matrix, varying: Sequence[int], seed: int
    ) -> None:
        self.loop, self.point, self.varying = loop, point, list(varying)
        self.pencil = pencil.restricted(point, varying)
        self.scales = np.maximum(pencil.scales(), np.abs(point))[self.varying]
        polynomial = loop.polynomial(point.tolist(), self.varying)
        self.boundary = Boundary(polynomial, self.scales, seed)
        self.splitter = Splitter(polynomial, loop.groups(varying), self.boundary, self.is_stable)

    def whole(self, part: Matrix) -> Matrix:
        """A point or a box with the held gains put back."""
        result = self.point.copy() if part.ndim == 1 else np.column_stack([self.point] * 2)
        result[self.varying] = part
        return result

    def is_stable(self, point: Matrix) -> bool:
        return self.loop.is_stable(self.whole(point).tolist())

    def counterexample(self, box: Matrix) -> Matrix | None:
        """An unstable point among the corners of ``box`` and a sample of the rest."""
        centre = self.point[self.varying]
        far = centre[:, None] + FAR * np.outer(self.scales, [-1, 1])
        suspects = [*self.boundary.unstable_points(np.where(np.isinf(box), far, box))[:8], centre]
        return next((point for point in suspects if not self.is_stable(point)), None)


def point_inside(box: Matrix, scales: Matrix) -> Matrix:
    """A point of ``box`` that is not needlessly far out."""
    inner = [middle(*ends) for ends in box / scales[:, None]]
    return np.clip(inner * scales, *box.T)


class LmiTest:
    """The polytopic or the extended test, which keeps the last box to pass and its certificate."""

    def __init__(self, study: Study, method: str, solver: Solver, budget: Budget) -> None:
        self._study, self._method, self._solver, self._budget = study, method, solver, budget
        self.passed: tuple[Matrix, dict[str, Any]] | None = None
        self.notes = []
        if not is_coupled(study.pencil, method == "extended") and method == "polytopic":
            self.notes.append("The slack matrix X of the polytopic test was too large, so it is 0.")

    def __call__(self, box: Matrix) -> bool:
        study, extended = self._study, self._method == "extended"
        if self._budget.spent:
            return False
        witness = polytopic_witness(study.pencil, box, extended, self._solver, self._budget)
        if witness is None:
            return False
        certificate = plain({"method": self._method, **witness})
        if not polytopic.holds(study.loop, study.whole(box), certificate):
            return False
        self.passed = box, certificate
        return True
