"""Measure a candidate design and look for the witnesses that prove its claims."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.synthesis.results.output import plain
from lmisyn.verify.claims.design import IllPosed
from lmisyn.verify.documents.design_problem import NORMS, Requirement
from lmisyn.verify.exact.subject import Subject
from lmisyn.verify.numeric.design import Measurement, worst

from .enclosure import Enclosure
from .joint import JointLoops
from .single import Entry, SingleLoop

# Bounds to try, as (multiple of the least provable level, whether to use many digits).
_ATTEMPTS = (
    (1.001, False), (1.004, False), (1.001, True), (1.009, False), (1.009, True),
    (1.1, False), (1.1, True), (2.0, False), (2.0, True), (100.0, True),
)  # fmt: skip
_SMALL = 40  # states; up to here a Riccati witness costs too little to ask the budget
_ZERO = 1e-12  # the least bound, since rounding puts a norm of zero anywhere below this


def certify(
    contents: dict[str, Any],
    *,
    solver: Solver,
    budget: Budget,
    multipliers: Sequence[Sequence[float] | None] | None = None,
) -> dict[str, Any]:
    """``contents`` with ``achieved``, ``bound``, ``measured`` and every witness that was found.

    A witness is kept only if it passes the exact check; a note says why one is missing.
    ``multipliers[i]`` suggests a multiplier for each uncertain block of claim i.
    """
    document = plain(copy.deepcopy(contents)) | {"achieved": None, "bound": None}
    claims, notes = document["certificate"]["claims"], document.setdefault("notes", [])
    measured: dict[str, Any] = {"claims": [{} for _ in claims]}
    subject = Subject(document)
    for claim in claims:
        claim.pop("witness", None)
    for requirement in subject.requirements:
        index, kind = requirement.claim, requirement.kind
        is_objective = requirement is subject.objective
        try:
            with np.errstate(all="ignore"):
                found = worst(subject, requirement)
                hint = multipliers[index] if multipliers else None
                search = _Search(subject, requirement, found, solver, budget, hint)
                proof = search.proof(document.get("level") if is_objective else None)
        except IllPosed as error:
            notes += [note] if (note := f"The loop is ill posed: {error}.") not in notes else []
            continue
        measured["claims"][index][kind] = (
            -found.value if kind in ("decay", "damping") else found.value
        )
        if is_objective:
            document["achieved"] = found.value
            measured |= _details(found)
        if proof is not None:
            claims[index].setdefault("witness", {})[kind] = proof[1]
            document["bound"] = proof[0] if is_objective and kind in NORMS else document["bound"]
        elif found.value < requirement.limit and (note := search.excuse()) not in notes:
            notes.append(note)
    return document | plain({"achieved": document["achieved"], "measured": measured})


def _details(found: Measurement) -> dict[str, Any]:
    poles: Any = [] if found.system is None else np.sort_complex(found.system.poles())[::-1]
    return {
        "poles": [[pole.real, pole.imag] for pole in poles],
        "peak_frequency": found.frequency,
        "samples": found.statistics if found.samples else None,
    }


class _Search:
    """The search for the witnesses of one requirement."""

    def __init__(
        self,
        subject: Subject,
        requirement: Requirement,
        found: Measurement,
        solver: Solver,
        budget: Budget,
        hint: Sequence[float] | None,
    ) -> None:
        self.subject, self.requirement, self.found = subject, requirement, found
        self.solver, self.budget, self.hint = solver, budget, hint

    def excuse(self) -> str:
        """Why there is no proof, as a note."""
        failure = "time ran out" if self.budget.spent else "no witness was found"
        reason = self.subject.unprovable(self.requirement) or failure
        return f"The {self.requirement.kind} claim was checked numerically only: {reason}."

    def proof(self, asked: float | None) -> tuple[float, list[Entry]] | None:
        """A level and its witnesses. A level that the loop meets, if ``asked``, is not exceeded."""
        requirement = self.requirement
        hopeless = (
            self.found.value > requirement.limit
            and self.found.value > 1e-6 + requirement.limit * 1.01
        )
        if hopeless or self.found.value == np.inf or self.subject.unprovable(requirement):
            return None
        ceiling = asked if asked is not None and self.found.value < asked else np.inf
        proofs = (self._proof_by(provers, ceiling) for provers in self._methods())
        try:
            return next(filter(None, proofs), None)
        except np.linalg.LinAlgError:  # a pole on the boundary, to working precision
            return None

    def _methods(self) -> Iterator[list[Any]]:
        """The provers of each method in turn: one for each loop, or one for all of a hull."""
        kind, problem = self.requirement.kind, self.subject.problem
        loops = self.subject.covering(self.requirement)
        joint = partial(
            JointLoops, kind, measured=self.found.value, solver=self.solver, budget=self.budget
        )
        if not problem.hull:
            needs_program = kind == "h2" and loops[0].blocks
            yield [joint([L]) if needs_program else SingleLoop(kind, L, self.hint) for L in loops]
            return
        if kind not in NORMS and loops[0].states:  # any witness will do, so the cheap one is first
            yield [Enclosure(kind, loops)]
        yield [joint(loops, common=problem.common)]
        if kind == "hinf":
            yield [Enclosure(kind, loops)]

    def _proof_by(self, provers: list[Any], ceiling: float) -> tuple[float, list[Entry]] | None:
        if not all(prover.least is not None and prover.least < np.inf for prover in provers):
            return None
        requirement = self.requirement
        for level, precise in self._attempts(max(prover.least for prover in provers), ceiling):
            claimed = (
                replace(requirement, level=level) if requirement.kind in NORMS else requirement
            )
            for entries in self._candidates(provers, level, precise):
                stored = plain(entries)
                if _is_finite(entries) and self.subject.proves(claimed, stored):
                    return level, stored
            if self.budget.spent and not self._is_small:
                break
        return None

    @property
    def _is_small(self) -> bool:
        return self.subject.loops(self.requirement)[0].states <= _SMALL

    def _attempts(self, least: float, ceiling: float) -> list[tuple[float, bool]]:
        if self.requirement.kind not in NORMS:
            return [(1.0, False), (1.0, True)]
        if self.requirement.level is not None:
            return [(self.requirement.level, False), (self.requirement.level, True)]
        least = max(least, self.found.value, _ZERO)
        return list(dict.fromkeys((min(least * f, ceiling), precise) for f, precise in _ATTEMPTS))

    def _candidates(self, provers: list[Any], level: float, precise: bool) -> Iterator[list[Entry]]:
        if isinstance(provers[0], JointLoops):
            groups = [] if precise else [prover.entries(level) for prover in provers]
            if groups and all(groups):
                yield [entry for group in groups for entry in group]
            return
        budget = Budget() if self._is_small else self.budget
        streams = [prover.entries(level, budget if precise else None) for prover in provers]
        copies = len(self.subject.covering(self.requirement)) // len(provers)
        yield from (list(entries) * copies for entries in zip(*streams, strict=False))


def _is_finite(entries: list[Entry]) -> bool:
    return all(np.isfinite(part).all() for entry in entries for part in entry.values())
