"""``lmisyn.ranges``."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.regions.growth import rounded
from lmisyn.iterative.regions.nominal import find_nominal
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError, choice, integer, number
from lmisyn.problems.io import load_plant, load_state_space
from lmisyn.problems.models.transfer import TransferMatrix
from lmisyn.problems.templates.ranges.chains import chained
from lmisyn.problems.templates.ranges.pencil import Pencil
from lmisyn.problems.templates.ranges.structure import Structure
from lmisyn.synthesis.results.result import checker_limits
from lmisyn.verify.documents.fields import SIGN
from lmisyn.verify.exact.gains.impossible import obstruction
from lmisyn.verify.exact.gains.loop import MAX_POLES, MAX_VARYING, Loop, moderate

from . import options
from .growing import Growth, local_plan, shifted
from .result import Ranges
from .rounding import unless_by_rounding, without_dust
from .study import LmiTest, Study, point_inside

METHODS = ("split", "polytopic", "extended")


def ranges(
    plant: Any,
    *,
    controller: str = "p",
    gains: str | Sequence[int] | None = None,
    diagonal: bool = False,
    common: bool = False,
    tau: float | None = None,
    box: Any = None,
    nominal: Any = None,
    vary: str | Sequence[str] | None = None,
    priority: str | Sequence[str] | None = None,
    relax: float | None = None,
    shift: str | Sequence[str] | None = None,
    max_gain: float | None = None,
    method: str = "split",
    solver: str | None = None,
    time_limit: float = 240.0,
    seed: int = 0,
    nmeas: int | None = None,
    ncon: int | None = None,
) -> Ranges:
    """Ranges of the gains in u = (Kp + Ki/s + Kd s)(r − y) within which the loop is stable.

    Gains are listed as those of Kp, then Ki, then Kd, each row by row: kp1, kp2, ki1, ki2.

    Args:
        plant: A continuous-time plant without delays, in any form that ``load_plant`` takes.
        controller: "p", "pi", "pd" or "pid".
        gains: "diagonal" (one gain a loop and term; the default for a square plant), "full"
            (the default otherwise), "shared" (one gain a term), or the sizes of groups of
            neighbouring loops that share their gains.
        diagonal: The same as ``gains="diagonal"``, under the name that ``design`` uses.
        common: Use one gain k for all loops and terms, as in k (1 + 1/s + s) I.
        tau: The time constant of the derivative's filter. By default the derivative is ideal.
        box: Prove or refute these ranges, one (low, high) a gain, instead of growing a box.
            None or an infinity leaves an end open.
        nominal: Stabilising gains to grow the box around. By default zero if that is stable,
            and otherwise found by a search.
        vary: The names of the gains that vary. The others keep their nominal values.
        priority: Names of gains, the most important first. Earlier gains get wider ranges.
        relax: The fraction of the first cube that every gain keeps, above 0 and at most 1;
            0.5 by default.
        shift: "low" or "high" for each varying gain: centre the first cube in the range of a
            common change of the gains, and grow from that corner of it.
        max_gain: Keep every range within ± this.
        method: "split" cuts the box into pieces and is tight. "polytopic" and "extended" cover
            the whole box by one set of LMIs.
        solver: The SDP solver for those LMIs.
        time_limit: The budget for the search, in seconds.
        seed: Seed for the sampling.
        nmeas: For a generalised plant from another library, the number of measurements.
        ncon: Likewise, the number of controls.

    Raises:
        InputError: For bad options, unstable nominal gains or a problem past the size limits.
    """
    budget = Budget(number("time_limit", time_limit, above=0))
    seed = integer("seed", seed)
    source = load_plant(plant, nmeas=nmeas, ncon=ncon)
    system = load_state_space(source)
    if sum(map(bool, (common, diagonal, gains is not None))) > 1:
        raise InputError("give either common, diagonal or gains, not several")
    if gains is None:
        diagonal = diagonal or system.ncon == system.nmeas
        gains = "common" if common else "diagonal" if diagonal else "full"
    structure = Structure.of(controller, gains, system.ncon, system.nmeas)
    if tau is not None and "d" not in controller:
        raise InputError("tau filters the derivative, so it needs the controller pd or pid")
    tau = None if tau is None else number("tau", tau, above=0)
    if choice("method", method, METHODS) == "split":
        if solver is not None:
            raise InputError("the method 'split' uses no solver; choose 'polytopic' or 'extended'")
    elif tau is not None or system.E is not None or system.D22.any():
        raise InputError(f"the method {method!r} needs D = 0, no E and no tau; use 'split'")
    growth = {"nominal": nominal, "vary": vary, "priority": priority}
    growth |= {"relax": relax, "shift": shift, "max_gain": max_gain}
    given = {name: value for name, value in growth.items() if value is not None}
    if box is not None and given:
        raise InputError(
            f"{next(iter(given))} steers the growth of a box, so it cannot go with box"
        )

    if isinstance(source, TransferMatrix):
        room = MAX_POLES - system.nmeas * (("i" in controller) + (tau is not None))
        # The LMIs have no infinite ends, and every state costs them dearly.
        system = without_dust(chained(source, system, room) if method == "split" else system)
    blocks = system.to_dict()
    head = {
        "parameters": structure.names,
        **dict.fromkeys(("ranges", "counterexample", "destabilising", "nominal")),
        "controller": {"type": controller, "sign": SIGN, "tau": tau, **structure.patterns},
        "plant": {key: blocks[key] for key in ("A", "B2", "C2", "D22", "E", "dt") if key in blocks},
        "certificate": None,
    }
    with checker_limits():
        loop = Loop(head)
        pencil = Pencil.of(system, structure, tau)
        task = _Task(loop, pencil, method, Solver(solver or "cvxopt"), budget, seed)
        fields = task.grow(**given) if box is None else task.decide(box)
        if isinstance(source, TransferMatrix):
            fields = unless_by_rounding(head, fields, given=box is not None)
        return Ranges._judged(head | fields)


@dataclass(frozen=True)
class _Task:
    """What both questions need. Each method returns the fields of a result."""

    loop: Loop
    pencil: Pencil
    method: str
    solver: Solver
    budget: Budget
    seed: int

    def decide(self, ranges: Any) -> dict[str, Any]:
        """Prove or refute a given box."""
        box = moderate(options.read_box(ranges, self.loop.names), "the box")
        varying = np.flatnonzero(box[:, 0] < box[:, 1]).tolist()
        self.loop.degrees(varying)
        point = point_inside(box, self.pencil.scales())
        proved = {"ranges": box, "nominal": point, "notes": []}
        if not varying:
            if self.loop.is_stable(point.tolist()):
                return proved | {"certificate": {"method": "split"}}
            return {"ranges": box, "counterexample": point, "notes": []}
        study = Study(self.loop, self.pencil, point, varying, self.seed)
        unstable = study.counterexample(box[varying])
        if unstable is None and self.method == "split":
            outcome = study.splitter.prove(box[varying], self.budget)
            if outcome.certificate is not None:
                return proved | {"certificate": outcome.certificate}
            unstable = outcome.unstable
            where = ", ".join(f"{low:.6g}:{high:.6g}" for low, high in outcome.stuck)
            cause = "got stuck" if outcome.hopeless else "reached its limit on time or size"
            notes = [f"The proof {cause} in the part {where} of the varying gains."]
        elif unstable is None:
            if not np.isfinite(box).all():
                raise InputError(f"the method {self.method!r} needs a finite box")
            test = LmiTest(study, self.method, self.solver, self.budget)
            if test(box[varying]) and test.passed:
                return proved | {"certificate": test.passed[1], "notes": test.notes}
            cause = "ran out of time" if self.budget.spent else "failed, but is only sufficient"
            notes = [*test.notes, f"The LMI test {cause}; try the method 'split'."]
        if unstable is None:
            return {"ranges": box, "notes": notes}
        return {"ranges": box, "counterexample": study.whole(unstable), "notes": []}

    def grow(
        self,
        nominal: Any = None,
        vary: Any = None,
        priority: Any = None,
        relax: float = 0.5,
        shift: Any = None,
        max_gain: float | None = None,
    ) -> dict[str, Any]:
        """Grow a box around the nominal gains."""
        names = self.loop.names
        varying = sorted(options.read_names("vary", names if vary is None else vary, names))
        self.loop.degrees(varying)
        moving = [names[index] for index in varying]
        first = [] if priority is None else options.read_names("priority", priority, moving)
        order = list(dict.fromkeys([*first, *range(len(varying))]))
        corner = None if shift is None else options.read_corner(shift, moving)
        if number("relax", relax, above=0) > 1:
            raise InputError(f"relax must be at most 1, not {relax:g}")
        max_gain = None if max_gain is None else number("max_gain", max_gain, above=0)

        point = self._found_nominal() if nominal is None else self._given_nominal(nominal)
        if point is None:
            return self._no_nominal()
        study = Study(self.loop, self.pencil, point, varying, self.seed)
        plan = local_plan(study, order, relax)
        if corner is not None:
            plan = shifted(plan, study, corner)
        if max_gain is not None and np.abs(plan.nominal).max() >= max_gain:
            raise InputError(
                f"the nominal gains {plan.nominal.tolist()} are not within max_gain; "
                "raise it, or give smaller nominal gains"
            )
        growth = Growth(study, plan, max_gain)
        if self.method == "split":
            return growth.by_splitting(self.budget)
        return growth.by_lmi(LmiTest(study, self.method, self.solver, self.budget), self.budget)

    def _given_nominal(self, nominal: Any) -> Matrix:
        point = moderate(options.read_point(nominal, self.loop.names), "nominal")
        if not self.loop.is_stable(point.tolist()):
            raise InputError(
                f"the nominal gains do not stabilise the loop under {SIGN}; "
                "leave them out to have some found"
            )
        return point

    def _found_nominal(self) -> Matrix | None:
        origin = np.zeros(len(self.loop.names))
        if self.loop.is_stable(origin.tolist()):
            return origin
        point = find_nominal(self.pencil, self.seed, self.budget.share(0.3))
        if point is None:
            return None
        short = np.array([rounded(value, 1e-3 * abs(value), up=True) for value in point])
        return next((k for k in (short, point) if self.loop.is_stable(k.tolist())), None)

    def _no_nominal(self) -> dict[str, Any]:
        count = len(self.loop.names)
        advice = "Another controller type or full gains may stabilise the plant."
        if count <= MAX_VARYING:
            reason = obstruction(self.loop.polynomial([0.0] * count, range(count)))
            if reason is not None:
                notes = [f"{reason[0].upper()}{reason[1:]}.", advice]
                return {"certificate": {"method": "obstruction"}, "notes": notes}
        return {"notes": ["If you know stabilising gains, give them as nominal.", advice]}
