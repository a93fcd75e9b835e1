"""Write into a design's document the witnesses for its delays, gain ranges and sectors."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.iterative.witnesses.design.perturbation import find_witnesses
from lmisyn.synthesis.results.result import rounded_up
from lmisyn.verify.claims.design.loops import DesignLoops
from lmisyn.verify.claims.design.perturbations import Stored, perturbation_claims, unprovable
from lmisyn.verify.claims.design.perturbations.base import PerturbationClaim
from lmisyn.verify.documents.design import DesignDocument
from lmisyn.verify.documents.schema import parse

_ROOM = (1e-3, 1e-2, 0.1, 1.0)  # relative, of a bound above the level that the search reached
_FIRST_STEP, _MOST_STEPS = 0.01, 12  # by which a proved bound is then lowered
_WITHOUT_DELAY = "Poles, plots, achieved and closed_loop are those of the loop without its delays."


def certify_perturbations(
    contents: Mapping[str, Any], reached: float | None, solver: Solver, budget: Budget
) -> dict[str, Any]:
    """``contents`` with every such proof that passes the exact check, and a note for any other."""
    parsed, document = parse(contents, DesignDocument), dict(contents)
    link, claims = DesignLoops(parsed).link, list(contents["certificate"]["claims"])
    notes = [_WITHOUT_DELAY] * bool(parsed.plant.Ad)
    for index, claim in perturbation_claims(parsed).items():

        def prove(level: float | None, claim: PerturbationClaim = claim) -> list[Stored] | None:
            with np.errstate(all="ignore"):
                return find_witnesses(replace(claim, level=level), link, solver, budget)

        if unprovable(link):
            witnesses = None
        elif index:
            witnesses = prove(claim.level)
        else:
            document["bound"], witnesses = _least_bound(prove, reached or 0.0, parsed.level)
        if witnesses:
            claims[index] = claims[index] | {"variables": witnesses}
        else:
            failure = "time ran out" if budget.spent else "no witness was found"
            notes.append(
                f"The {claim.claim.type} claim is not proved: {unprovable(link) or failure}."
            )
    certificate = contents["certificate"] | {"claims": claims}
    return document | {"certificate": certificate, "notes": [*contents["notes"], *notes]}


def _least_bound(
    prove: Callable[[float], list[Stored] | None], reached: float, asked: float | None
) -> tuple[float | None, list[Stored] | None]:
    """The search keeps its variables small, so its gain may meet less than the level it reached."""
    bounds = (min(rounded_up(reached * (1 + room)), asked or math.inf) for room in _ROOM)
    for bound in dict.fromkeys(bounds):
        if witnesses := prove(bound):
            break
    else:
        return None, None
    step, has_failed = _FIRST_STEP, False
    for _ in range(_MOST_STEPS if asked is None else 0):
        if better := prove(lower := rounded_up(bound * (1 - step))):
            bound, witnesses = lower, better
        has_failed |= not better
        if (step := step / 2 if has_failed else min(2 * step, 0.5)) < _FIRST_STEP:
            break
    return bound, witnesses
