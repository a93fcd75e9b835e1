"""Measure each margin of a loop, then prove as much of it as the time allows."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.verify.documents.margins import Classical, DelayBox, Margin, MarginWitness
from lmisyn.verify.exact.delays.functionals import MAX_SIDE
from lmisyn.verify.exact.delays.loop import ExactLoop
from lmisyn.verify.exact.delays.rays import Perturbation, Ray, perturbations

from .boundary import Boundary
from .boxes import BoxSearch, fractions, long_delays, shown
from .classical import classical_margins
from .proving import FUNCTIONALS, DelayProver, ProofPlan, prove_nominal
from .response import LoopResponse
from .varying import longest_varying

_LEAST_PHASE = 1e-9  # radians; less is zero
_EARLIER = 1 - 1e-5  # the share of a margin below which a point of the boundary is a new one
_MOST_CORRECTIONS = 3


class MarginSearch:
    """``loop`` is measured, and proofs are about its exact ``readings``, if it has any.

    Margins and their ``witnesses`` go by their names in a document.
    """

    def __init__(
        self, loop: LoopResponse, stable: bool, readings: Sequence[ExactLoop], plan: ProofPlan
    ) -> None:
        self.loop, self.stable, self.readings, self.plan = loop, stable, readings, plan
        self.margins: dict[str, Margin] = {}
        self.box: DelayBox | None = None
        self.witnesses: dict[str, MarginWitness] = {}
        self.unproved: list[str] = []
        self._provers: dict[tuple[Sequence[int], ...], DelayProver] = {}
        if plan.method in FUNCTIONALS and not loop.retarded:
            raise InputError(
                f"the method {plan.method!r} needs a continuous state-space loop with no direct "
                "feedthrough and no dead time; use the method 'auto'"
            )
        common = DelayProver([each.merged() for each in readings], plan, nominal=False)
        if plan.method in FUNCTIONALS and readings and not common.routes("delay"):
            raise InputError(f"this loop's LMI would have more than the limit of {MAX_SIDE} rows")

    def run(self, box: Matrix | None, start: Matrix | None) -> None:
        """The headline first, then the cheap proofs, then those in several channels at once.

        A given ``box`` is judged; otherwise one is grown around the delays ``start``.
        """
        channels = self.loop.channels
        if self.stable and self.readings and (witness := prove_nominal(self.readings, self.plan)):
            self.witnesses["nominal"] = witness
        asked = perturbations(channels) if self.stable else []
        prover = DelayProver(self.readings, self.plan, "nominal" in self.witnesses)
        boxes = BoxSearch(self._boundary, prover, self.stable)
        if box is not None:
            self._keep(*boxes.decide(box, 0.8))
        for each in asked:
            if len(each.ray.box) == 1:
                self._find(each, 0.7 if each is asked[0] else 0.2)
        if box is None and (start is not None or (channels > 1 and not self._boundary.fragile)):
            start = np.zeros(channels) if start is None else start
            self._keep(*boxes.grow(start, 0.5 if self.stable else 1))
        for each in asked:
            if len(each.ray.box) > 1:
                self._find(each, 0.6)

    def varying(self, rate: float | None, box: Matrix | None) -> list[float] | None:
        """The longest delays that are proved to be free to vary: all alike, or as in ``box``."""
        ones = np.ones(self.loop.channels)
        if not self.stable:
            return None
        if box is not None:
            shape, tops = box[:, 1], [1.0]
        elif (crossing := self._common.first(Ray.cube("delay", 1))) is None:
            shape, tops = ones, long_delays(self.loop)
        else:  # a constant delay is one that varies
            shape, tops = ones, [crossing.size * fractions(self.loop)[0]]
        if not (found := longest_varying(self.readings, shape, tops, rate, self.plan)):
            return None
        self.witnesses["delay.varying"] = found[1]
        return found[0]

    def classical(self) -> list[Classical]:
        """The classical margins of each loop, with the others closed."""
        alone = self._boundary.alone if self.loop.channels > 1 else [self._boundary]
        return [classical_margins(b.loop, b.first(Ray.cube("phase", 1))) for b in alone]

    @cached_property
    def _boundary(self) -> Boundary:
        return Boundary(self.loop)

    @cached_property
    def _common(self) -> Boundary:
        return Boundary(self.loop.merged())

    def _keep(self, box: DelayBox, witness: MarginWitness | None) -> None:
        self.box = box
        if witness:
            self.witnesses["delay.box"] = witness
        elif box.counterexample is None:
            self.unproved.append("delay.box")

    def _find(self, asked: Perturbation, share: float) -> None:
        ray, boundary, nominal = asked.ray, self._boundary, "nominal" in self.witnesses
        if len(ray.box) < self.loop.channels:
            boundary = self._common if asked.alone is None else boundary.alone[asked.alone]
        loop, least = boundary.loop, _LEAST_PHASE * (ray.kind == "phase")
        fresh = DelayProver([asked.seen_in(each) for each in self.readings], self.plan, nominal)
        prover = self._provers.setdefault((loop.kept, loop.widths), fresh)
        crossing, proof = boundary.first(ray), None
        budget = self.plan.share(share)
        for _ in range(_MOST_CORRECTIONS):
            margin, prover.suspects = ray.longest if crossing is None else crossing.size, []
            if margin <= least:
                break
            sizes = [shown(margin * fraction) for fraction in fractions(loop)]
            if crossing is None:
                sizes = [margin, *(long_delays(loop) if margin == math.inf else sizes)]
            proof = prover.first_of(ray.kind, lambda r: ray.at(shown(r)), sizes, budget) or proof
            # A proof that gets stuck may have met a piece of boundary that the sampling missed.
            earlier = boundary.near_any(ray, prover.suspects)
            if earlier is None or earlier.size > _EARLIER * margin:
                break
            crossing = earlier

        margin, certified = ray.longest if crossing is None else crossing.size, None
        if proof is not None:
            certified, self.witnesses[asked.name] = shown(proof[0]), proof[1]
        elif margin == 0 and not ray.box.any() and nominal:
            certified = 0.0
        elif margin > least:
            self.unproved.append(asked.name)
        frequency = point = None
        if crossing is not None and crossing.frequency < math.inf:
            frequency, point = crossing.frequency, crossing.point.tolist()
        self.margins[asked.name] = Margin(
            frequency, point, margin, certified, certified == math.inf
        )
