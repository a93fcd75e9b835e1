"""The two questions about a loop's gains: is this box stable, and which box is?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.regions.growth import rounded
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.problems.templates.ranges.pencil import Pencil
from lmisyn.verify.documents.fields import SIGN
from lmisyn.verify.exact.gains.impossible import why_never_stable
from lmisyn.verify.exact.gains.loop import MAX_VARYING, GainLoop, varying_in

from .crossing import point_inside
from .growing import GainGrowth, Preferences
from .nominal import find_nominal, marginal_mode
from .polytopic import LmiTest
from .proving import prove
from .varying import GainRanges, VaryingGains

_NOMINAL_ROUNDING = 1e-3  # relative, for a short decimal


@dataclass(frozen=True)
class GainSearch:
    """``loop`` decides exactly; ``pencil`` is the same loop, closed again in floating point."""

    loop: GainLoop
    pencil: Pencil
    method: str
    solver: Solver
    budget: Budget
    seed: int

    def decide(self, box: Matrix) -> GainRanges:
        """Prove or refute a given box."""
        varying, point = varying_in(box), point_inside(box, self.pencil.scales())
        self.loop.degrees(varying)
        found = GainRanges(box, notes=marginal_mode(self.pencil))
        if not varying:
            if self.loop.is_stable_both_ways(point):
                return replace(found, nominal=point, certificate={"method": "split"})
            return replace(found, counterexample=point)
        gains = VaryingGains(self.loop, self.pencil, point, varying, self.seed)
        if (unstable := gains.counterexample(box[varying])) is not None:
            return replace(found, counterexample=gains.whole(unstable))
        if self.method == "split":
            outcome = prove(gains, box[varying], self.budget)
            if outcome.unstable is not None:
                return replace(found, counterexample=gains.whole(outcome.unstable))
            where = ", ".join(f"{low:.6g}:{high:.6g}" for low, high in outcome.part)
            cause = "got stuck" if outcome.hopeless else "reached its limit on time or size"
            certificate, notes = outcome.certificate, []
            failure = f"The proof {cause} in the part {where} of the varying gains."
        else:
            if not np.isfinite(box).all():
                raise InputError(f"the method {self.method!r} needs a finite box")
            test = LmiTest(gains, self.method, self.solver, self.budget)
            certificate, notes = test(box[varying]), test.notes
            cause = "ran out of time" if self.budget.spent else "failed, but is only sufficient"
            failure = f"The LMI test {cause}; try the method 'split'."
        if certificate is None:
            return replace(found, notes=[*found.notes, *notes, failure])
        return replace(found, nominal=point, certificate=certificate, notes=[*found.notes, *notes])

    def grow(
        self, nominal: Matrix | None, varying: Sequence[int], preferences: Preferences
    ) -> GainRanges:
        """Grow a box of the ``varying`` gains around the nominal ones, which are found if None."""
        self.loop.degrees(varying)
        if nominal is not None and not self.loop.is_stable_both_ways(nominal):
            raise InputError(
                f"the nominal gains do not stabilise the loop under {SIGN}; "
                "leave them out to have some found"
            )
        if (point := self._nominal() if nominal is None else nominal) is None:
            return self._without_nominal()
        gains = VaryingGains(self.loop, self.pencil, point, varying, self.seed)
        if not self.loop.has_room([point]):
            doubt = "Rounding in the plant decides whether the nominal gains are stable."
            return GainRanges(notes=[*marginal_mode(self.pencil), doubt])
        growth = GainGrowth(gains, preferences)
        if self.method == "split":
            return growth.by_splitting(self.budget)
        return growth.by_lmi(LmiTest(gains, self.method, self.solver, self.budget))

    def _nominal(self) -> Matrix | None:
        origin = np.zeros(len(self.loop.names))
        if self.loop.is_stable_both_ways(origin) and self.loop.has_room([origin]):
            return origin
        point = find_nominal(self.pencil, self.seed, self.budget.share(0.3))
        if point is None:
            return None
        short = np.array([rounded(k, _NOMINAL_ROUNDING * abs(k), up=True) for k in point])
        return next(filter(self.loop.is_stable_both_ways, (short, point)), None)

    def _without_nominal(self) -> GainRanges:
        advice = "Another controller type or full gains may stabilise the plant."
        if len(self.loop.names) <= MAX_VARYING:
            reason = why_never_stable(self.loop.as_typed.in_every_gain())
            if reason and why_never_stable(self.loop.in_every_gain()):
                notes = [f"{reason[0].upper()}{reason[1:]}.", advice]
                return GainRanges(certificate={"method": "obstruction"}, notes=notes)
            if reason:
                return GainRanges(notes=[f"As typed, {reason}; the nearest doubles hide that."])
        hints = ["If you know stabilising gains, give them as nominal.", advice]
        return GainRanges(notes=marginal_mode(self.pencil) or hints)
