"""The stages of one design: rule out, search, certify, bound from below, judge."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.drivers.run import Candidate, Standing, StopReason
from lmisyn.iterative.drivers.scaling import Normalised, normalise
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.descriptor import NoAdmissibleGain
from lmisyn.problems.controllers.gains import GainSpace
from lmisyn.problems.controllers.problem import Problem, formulate
from lmisyn.problems.controllers.structure import Structure
from lmisyn.problems.controllers.uncertainty import GainError, Uncertainty
from lmisyn.synthesis.results.output import plain
from lmisyn.synthesis.results.result import rounded_down
from lmisyn.verify import Status

from . import advice
from .certify import certify
from .gap import lower_bound
from .obstruction import obstruction
from .plants import Plants
from .requirements import Requirements
from .result import Design
from .search import Search, Settings

# Shares of the decay rate that was found, claimed in turn until one is proved.
_SHARES_OF_DECAY = (0.995, 0.95, 0.8, 0.5)
_LEAST_PROOF_SECONDS = 2.0  # a design is worth little without its proof, even a late one


@dataclass(frozen=True)
class Job:
    """A design problem as the user posed it."""

    plants: Plants
    requirements: Requirements
    structure: Structure
    gains: GainSpace
    uncertainty: Uncertainty | None
    gain_error: GainError | None
    start: Matrix | None

    def carry_out(self, settings: Settings, clock: Budget) -> Design:
        try:
            problem = self._problem()
        except NoAdmissibleGain:
            problem = None
        contents, search = self._question(), Search(settings, clock)
        obstacle = obstruction(contents)
        if obstacle is not None:
            contents["notes"].append(obstacle["reason"])
            contents["certificate"]["infeasible"] = obstacle["proof"]
        elif problem is None:
            contents["notes"].append(advice.why_impulsive(self.structure))
        else:
            return self._searched(problem, search)
        return self._judged(contents, search)

    def _problem(self) -> Problem:
        asked, plants = self.requirements, self.plants
        return formulate(
            plants.vertices,
            self.structure,
            self.gains,
            asked.objective,
            [t for t in asked.claimed if t is not asked.objective],
            uncertainty=self.uncertainty,
            gain_error=self.gain_error,
            interior=plants.interior(),
            coupling=plants.lyapunov if plants.is_hull else "separate",
            fastest=asked.fastest,
        )

    def _question(self) -> dict[str, Any]:
        """The document before there is an answer."""
        errors = {"uncertainty": self.uncertainty, "gain_error": self.gain_error}
        contents = {
            "objective": self.requirements.name,
            **dict.fromkeys(("achieved", "bound", "lower_bound")),
            "level": self.requirements.level,
            "controller": None,
            "structure": self.structure.family(),
            "notes": [],
            **self.plants.to_dict(),
            **{name: error.to_dict() for name, error in errors.items() if error},
            "certificate": {"claims": self.requirements.claims(self.plants.first)},
        }
        return dict(plain(contents))

    def _searched(self, problem: Problem, search: Search) -> Design:
        if search.settings.method == "slack":
            problem = problem.with_one_multiplier()
        clock, units = search.clock, normalise(problem)
        seconds = clock.remaining - min(_proof_seconds(problem), 0.4 * clock.seconds)
        start = None if self.start is None else self._driver_gain(self.start)
        best = search.run(units, max(seconds, 0.0), self.requirements.level, start)
        result = self._judged(self._answer(units, best, search), search)
        if result.status is Status.NOT_FOUND and self.requirements.level is None:
            # Near the edge of stability or of well-posedness, rounding the gain can undo it.
            for earlier in search.earlier():
                contents = self._answer(units, earlier, search)
                contents["notes"].append(advice.RETREATED)
                if (safer := self._judged(contents, search)).ok:
                    return safer
                if clock.elapsed > clock.seconds + _LEAST_PROOF_SECONDS:
                    break
        return result

    def _answer(self, units: Normalised, best: Candidate | None, search: Search) -> dict[str, Any]:
        contents, clock = self._question(), search.clock
        if best is not None and self._worth_showing(best):
            contents = self._certified(contents, units, best, search)
        else:
            contents["notes"].append(advice.why_not_found(best, search.stop_reason, self.structure))
        interrupted = search.stop_reason == StopReason.INTERRUPTED
        if self.requirements.name in ("hinf", "h2") and not interrupted:
            # The bound is an extra, so it never takes long next to the search.
            seconds = min(max(clock.remaining / 2, 0.3), max(0.3 * clock.elapsed, 0.7))
            contents = _with_lower_bound(contents, Budget(seconds))
        return contents

    def _worth_showing(self, best: Candidate) -> bool:
        """A near miss is shown if ``verify`` can tell that it is one."""
        claims = self.requirements.claims(self.plants.first)
        unchecked = any(claim["type"] == "custom" for claim in claims)
        level = self.requirements.level
        if claims[0]["type"] == "custom" and level and not (best.value or math.inf) <= level:
            return False
        return best.standing <= (Standing.FEASIBLE if unchecked else Standing.STABLE)

    def _certified(
        self, contents: dict[str, Any], units: Normalised, best: Candidate, search: Search
    ) -> dict[str, Any]:
        try:
            K = self._user_gain(units.gain(best.theta))
        except np.linalg.LinAlgError:
            return contents | {"notes": ["The best gain that was found makes the loop ill posed."]}
        contents = contents | {"controller": self.structure.controller(K)}
        contents["notes"] = advice.on_gain(K, self.gains, best, self.requirements, units)
        budget = Budget(max(search.clock.remaining, _LEAST_PROOF_SECONDS))
        hint = units.multipliers(best, self.requirements.objective)
        hints = [hint] * len(self.requirements.claimed)
        decay = -(best.value or 0.0) * units.rate if self.requirements.fastest else 0.0
        with suppress(KeyboardInterrupt):  # a second Ctrl-C gives up the proof, not the design
            for share in _SHARES_OF_DECAY if decay > 0 else (0.0,):
                claimed = self._with_decay(contents, share * decay)
                proved = certify(claimed, solver=search.solver, budget=budget, multipliers=hints)
                if "witness" in proved["certificate"]["claims"][0]:
                    break
            contents = proved | {"notes": proved["notes"] + advice.on_proof(proved)}
        return contents

    def _with_decay(self, contents: dict[str, Any], decay: float) -> dict[str, Any]:
        """The document with its first claim tightened to this decay, per step if sampled."""
        first, *others = contents["certificate"]["claims"]
        if decay and self.plants.first.dt is None:
            first = first | {"decay": max(first.get("decay", 0.0), decay)}
        elif decay:
            first = first | {"radius": min(first["radius"], 1 - decay)}
        return contents | {"certificate": {"claims": [first, *others]}}

    def _user_gain(self, K: Matrix) -> Matrix:
        if self.gain_error is not None and self.gain_error.splits_control:
            return np.sum(np.vsplit(K, len(self.structure.names)), axis=0)
        return K

    def _driver_gain(self, K: Matrix) -> Matrix:
        split = self.gain_error is not None and self.gain_error.splits_control
        return np.tile(K, (len(self.structure.names) if split else 1, 1))

    def _judged(self, contents: dict[str, Any], search: Search) -> Design:
        result = Design._judged(contents | {"search": search.to_dict()})
        if result.status is Status.NOT_FOUND and result.controller is not None:
            contents["notes"].append(advice.what_is_missed(result.to_dict()["checks"]))
            return Design(result.to_dict() | {"notes": contents["notes"]})
        return result


def _proof_seconds(problem: Problem) -> float:
    """A generous guess at what the proof, the lower bound and the last check will take."""
    one_loop = 0.02 + 0.02 * problem.states + 0.5 * (problem.states / 100) ** 2
    hull = len(problem.models) > problem.vertices
    sampling = 5 if problem.models[0].blocks or hull else 1
    measuring = one_loop * sampling * math.sqrt(len(problem.models) * len(problem.templates))
    # A hull over which the loop is not affine needs witnesses for loops between its vertices.
    loops = problem.vertices ** (2 if problem.coupling == "separate" else 1)
    return 0.7 + measuring + hull * 0.002 * (loops * problem.states) ** 2


def _with_lower_bound(contents: dict[str, Any], budget: Budget) -> dict[str, Any]:
    """Add the lower bound. If it rules out the level that was asked for, that is the answer."""
    floor, entry = lower_bound(contents, budget=budget)
    certificate = contents["certificate"] | {"lower_bound": entry}
    contents = contents | {"lower_bound": floor, "certificate": certificate}
    if floor is None or not certificate["lower_bound"]["proved"]:
        return contents
    if contents["level"] is None or floor <= contents["level"]:
        return contents
    reason = f"No controller of any order gets below {rounded_down(floor):.6g}."
    if contents["achieved"] is not None:
        reason += f" The search reached {contents['achieved']:.6g}."
    claims = [{k: v for k, v in c.items() if k != "witness"} for c in certificate["claims"]]
    certificate |= {"claims": claims, "infeasible": {"type": "lower_bound"}}
    dropped = dict.fromkeys(("controller", "achieved", "bound", "measured"))
    return contents | dropped | {"notes": [reason]}
