"""Measure each margin, then prove as much of it as the budget allows."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError, choice, integer, number
from lmisyn.problems.models.delay_system import as_delays
from lmisyn.synthesis.results.output import plain
from lmisyn.synthesis.results.result import checker_limits, rounded_down
from lmisyn.verify.documents.margins_loop import read_loop
from lmisyn.verify.exact.delays import exact_form
from lmisyn.verify.exact.delays.functionals import MAX_ORDER, MAX_SIDE
from lmisyn.verify.numeric.delays.loop import Loop, StateSpaceLoop
from lmisyn.verify.numeric.delays.survey import Question, Survey

from .boxes import Entry, given_box, grown_box, located
from .proving import FUNCTIONALS, METHODS, Prover, Witness
from .result import Margins
from .subject import as_box, describe


def margins(
    loop: Any,
    *,
    box: Any = None,
    delays: Any = None,
    at: str | None = None,
    method: str = "auto",
    order: int | None = None,
    solver: str = "cvxopt",
    time_limit: float = 20.0,
) -> Margins:
    """The delay, phase and disk margins of ``loop``, measured and then proved.

    Args:
        loop: An open loop under negative unit feedback, as ``load_plant`` takes it; a design or
            tuning result, or its file; or a ``DelaySystem``, or a file or mapping with its keys.
        box: Independent delays to prove or refute: a ``(low, high)`` pair for each, or text such
            as ``"0:0.2,0:inf"``.
        delays: Nominal delays around which a box is grown. By default, those of a delay system,
            or else zero.
        at: Where a loop is perturbed: at the plant's ``"input"`` (default) or ``"output"``.
        method: How delays are proved: ``"exclusion"`` (of roots from the axis), ``"bessel"`` (the
            Bessel–Legendre LMI), ``"free-weighting"`` (the LMI of Wang, Ye, Cai and Hang), or
            ``"auto"``, which tries the first and then the second.
        order: The order of the Bessel–Legendre LMI: 0 is Jensen's, 1 Wirtinger's, 2 the default.
            Giving it makes ``"auto"`` mean ``"bessel"``.
        solver: The SDP solver for the LMIs.
        time_limit: Seconds for the search for proofs. Measuring and the final check come on top.

    >>> round(margins({"A": 0, "A1": -1}).delay["common"]["certified"], 3)
    1.571
    """
    method = choice("method", method, METHODS)
    if order is not None:
        if method not in ("auto", "bessel"):
            raise InputError(f"order belongs to the method 'bessel', not to {method!r}")
        method = "bessel"
    if box is not None and delays is not None:
        raise InputError("give either box, to be judged, or delays, to grow a box around")
    order = integer("order", 2 if order is None else order, at_most=MAX_ORDER)
    seconds = number("time_limit", time_limit, above=0)
    subject = plain(describe(loop, at))
    with checker_limits():
        survey = Survey(read_loop(subject))
        analysis = _Analysis(survey, method, order, Solver(solver), seconds)
        channels = survey.loop.channels
        if delays is None:
            delays = subject.get("system", {}).get("delays")
        elif isinstance(delays, str):
            delays = delays.split(",")
        start = None if delays is None else as_delays(delays, channels)
        found = analysis.run(None if box is None else as_box(box, channels), start)
        notes = [*subject.pop("notes"), *analysis.notes]
        certificate = analysis.witnesses
        return Margins._judged({**found, "notes": notes, **subject, "certificate": certificate})


@dataclass
class _Analysis:
    survey: Survey
    method: str
    order: int
    solver: Solver
    seconds: float

    def __post_init__(self) -> None:
        self.witnesses: dict[str, Witness] = {}
        self.notes: list[str] = []
        self._provers: list[Prover] = []
        self._unproved: list[str] = []
        loop = self.survey.loop
        if self.method not in FUNCTIONALS:
            return
        if not (isinstance(loop, StateSpaceLoop) and loop.retarded):
            raise InputError(
                f"the method {self.method!r} needs a continuous state-space loop with no direct "
                "feedthrough and no dead time; use the method 'auto'"
            )
        if not loop.inexact and not self._prover(loop.merged()).routes("delay"):
            raise InputError(f"this loop's LMI would have more than the limit of {MAX_SIDE} rows")

    def run(self, box: Matrix | None, start: Matrix | None) -> dict[str, Any]:
        """The fields ``delay``, ``phase`` and ``disk``."""
        survey, loop = self.survey, self.survey.loop
        found: dict[str, Any] = {"delay": None, "phase": None, "disk": None}
        stable = survey.nominal.passed
        if not stable and box is None and (start is None or not start.any()):
            return found
        if stable and (witness := self._prover(loop).prove_nominal(self._share(0.5))):
            self.witnesses["nominal"] = witness
        questions = survey.questions() if stable else []
        found["delay"] = {}

        # The headline first, then the cheap proofs, then those in several delays or phases at once.
        if box is not None:
            self._add_box(found, given_box(survey, self._prover(loop), box, self._share(0.8)))
        for question in questions:
            if question.boundary.loop.channels == 1:
                self._answer(found, question, self._share(0.7 if question is questions[0] else 0.2))
        if box is None and (
            start is not None or (loop.channels > 1 and not survey.boundary.fragile)
        ):
            start = np.zeros(loop.channels) if start is None else start
            seconds = self._share(0.5 if stable else 1)
            self._add_box(found, grown_box(survey, self._prover(loop), start, seconds))
        for question in questions:
            if question.boundary.loop.channels > 1:
                self._answer(found, question, self._share(0.6))

        if stable:
            found["disk"] = survey.disk_margins()
            if (entry := found["delay"].get("box")) and entry["counterexample"] is None:
                safe = entry["ranges"] if entry["certified"] is None else entry["certified"]
                found["phase"]["from_delays"] = survey.lag_estimate(safe)
        else:
            self.notes.append(f"the loop is not stable without delay: {survey.nominal.detail}")
        if isinstance(form := exact_form(loop), str):
            self.notes.append(form)
        elif stable and form.dead_times and "nominal" not in self.witnesses:
            self.notes.append(
                "these margins on true dead times are only measured: no proof was found that the "
                "loop, with separate states for each element, is stable for all shorter dead times"
            )
        elif self._unproved:
            self.notes.append(
                f"no proof was found within the limits on time and size for "
                f"{', '.join(self._unproved)}"
            )
        return found

    def _prover(self, loop: Loop) -> Prover:
        nominal = "nominal" in self.witnesses
        self._provers.append(Prover(loop, self.method, self.order, self.solver, nominal))
        return self._provers[-1]

    def _share(self, fraction: float) -> float:
        """A fraction of the seconds that remain. Only the search for proofs uses them up."""
        return fraction * max(0.0, self.seconds - sum(each.seconds for each in self._provers))

    def _add_box(self, found: dict[str, Any], outcome: tuple[Entry, Witness | None]) -> None:
        found["delay"]["box"], witness = outcome
        if witness:
            self.witnesses["delay.box"] = witness
        elif outcome[0]["counterexample"] is None:
            self._unproved.append("delay.box")

    def _answer(self, found: dict[str, Any], question: Question, seconds: float) -> None:
        ray, boundary = question.ray, question.boundary
        prover, crossing, proof = self._prover(boundary.loop), boundary.first(ray), None
        budget = Budget(seconds)
        for _ in range(3):
            margin = ray.longest if crossing is None else crossing.size
            if margin < 1e-9 * (ray.kind == "phase") or margin == 0:
                break
            sizes = [rounded_down(margin * fraction) for fraction in prover.fractions()]
            if crossing is None:
                sizes = [margin, *(prover.long_delays() if margin == math.inf else sizes)]
            proof = (
                prover.first_of(ray.kind, lambda size: ray.at(_shown(size)), sizes, budget) or proof
            )
            # A proof that gets stuck may have met a piece of boundary that the sampling missed.
            earlier = boundary.near_any(ray, prover.suspects)
            if earlier is None or earlier.size > margin * (1 - 1e-5):
                break
            crossing, prover.suspects = earlier, []

        margin = ray.longest if crossing is None else crossing.size
        certified = None if proof is None else _shown(proof[0])
        if proof is not None:
            self.witnesses[question.name] = proof[1]
        elif margin == 0 and not ray.box.any() and "nominal" in self.witnesses:
            certified = 0.0
        elif margin > 1e-9 * (ray.kind == "phase"):
            self._unproved.append(question.name)
        entry = {question.key: margin, "certified": certified, **located(crossing)}
        if ray.kind == "delay":
            entry["unlimited"] = certified == math.inf
        _store(found, question.path, entry)


def _shown(size: float) -> float:
    return size if size == math.pi else rounded_down(size)


def _store(found: dict[str, Any], path: tuple[Any, ...], entry: Entry) -> None:
    """Put ``entry`` at ``path``. The entries of a list arrive in order."""
    group = found[path[0]] = found[path[0]] or {}
    if len(path) == 1:
        found[path[0]] = entry | group
    elif len(path) == 2:
        group[path[1]] = entry
    else:
        group.setdefault(path[1], []).append(entry)
