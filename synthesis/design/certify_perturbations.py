"""Write into a design's document the witnesses for its delays, gain ranges and sectors."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.iterative.witnesses.design.perturbation import find_witnesses
from lmisyn.synthesis.results.result import rounded_up
from lmisyn.verify.claims.design.loops import DesignLoops
from lmisyn.verify.claims.design.perturbations import perturbation_claims, unprovable
from lmisyn.verify.documents.design import DesignDocument
from lmisyn.verify.documents.schema import parse

_ROOM = (1e-3, 1e-2, 0.1, 1.0)  # relative, of a bound above the level that the search reached
_WITHOUT_DELAY = "Poles, plots, achieved and closed_loop are those of the loop without its delays."


def certify_perturbations(
    contents: Mapping[str, Any], reached: float | None, solver: Solver, budget: Budget
) -> dict[str, Any]:
    """``contents`` with every such proof that passes the exact check, and a note for any other."""
    parsed, document = parse(contents, DesignDocument), dict(contents)
    link, claims = DesignLoops(parsed).link, list(contents["certificate"]["claims"])
    notes = [_WITHOUT_DELAY] * bool(parsed.plant.Ad)
    for index, claim in perturbation_claims(parsed).items():
        levels = [claim.level]
        if not index:
            bounds = (rounded_up((reached or 0.0) * (1 + room)) for room in _ROOM)
            levels = [*dict.fromkeys(min(bound, parsed.level or math.inf) for bound in bounds)]
        for level in () if unprovable(link) else levels:
            with np.errstate(all="ignore"):
                witnesses = find_witnesses(replace(claim, level=level), link, solver, budget)
            if witnesses:
                claims[index] = claims[index] | {"variables": witnesses}
                document |= {} if index else {"bound": level}
                break
        else:
            reason = unprovable(link) or (
                "time ran out" if budget.spent else "no witness was found"
            )
            notes.append(f"The {claim.claim.type} claim is not proved: {reason}.")
    certificate = contents["certificate"] | {"claims": claims}
    return document | {"certificate": certificate, "notes": [*contents["notes"], *notes]}
