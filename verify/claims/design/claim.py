"""What the checker knows about one quantity of a closed loop."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from lmisyn.verify.exact.closed_loop import ClosedLoop
from lmisyn.verify.exact.inequalities import Witness, dissipation
from lmisyn.verify.exact.matrix import AnyMatrix, Number
from lmisyn.verify.numeric.norms import System
from lmisyn.verify.numeric.rounded import Rounded
from lmisyn.verify.numeric.worst_case import Measurement


class Claim(ABC):
    """A template's independent twin: its proof, its measure and its words."""

    name: ClassVar[str]  # in a file
    words: ClassVar[str]  # for the quantity that stays below the limit
    simulation: ClassVar[str | None] = None  # the name of what ``simulate`` does
    needs_no_direct_path: ClassVar[bool] = False  # from w to z, in continuous time
    measuring_cost: ClassVar[float] = 1.0  # relative to an H∞ norm

    def pose(self, loop: ClosedLoop, level: Number) -> ClosedLoop:
        """The loop that the inequalities are about. It must be affine in ``loop``."""
        return loop

    def unknowns(self, loop: ClosedLoop) -> dict[str, int]:
        """A witness's fields, each with its side or its length, for a loop as posed."""
        return {"P": loop.states, "multipliers": loop.blocks}

    def inequalities(self, loop: ClosedLoop, witness: Witness, level: Number) -> list[AnyMatrix]:
        """The matrices that must be negative definite, for a loop as posed."""
        return [-witness.P, dissipation(loop, witness, level)]

    def evaluate(
        self, loop: ClosedLoop, points: Sequence[tuple[Witness, float]]
    ) -> list[list[AnyMatrix]]:
        """The inequalities at each witness and level, all given as arrays. This proves nothing."""
        A, B, C, D = map(Rounded, (loop.A, loop.B, loop.C, loop.D))
        loop = replace(loop, A=A, B=B, C=C, D=D)
        return [
            self.inequalities(loop, replace(at, P=Rounded(at.P), W=Rounded(at.W)), level)
            for at, level in points
        ]

    def unprovable(self, loops: Sequence[ClosedLoop]) -> str | None:
        """Why the inequalities would not prove the claim for these loops, as posed."""
        return None

    @abstractmethod
    def measure(self, system: System, tolerance: float) -> Measurement:
        """The quantity in floating point. A norm is infinite if the loop is unstable."""

    @abstractmethod
    def simulate(self, system: System, found: Measurement) -> float:
        """A norm again, by another route; for a region, what is left of a free response."""
