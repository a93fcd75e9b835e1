"""Witnesses for delays, gain ranges and sectors, read off the checker's own inequalities."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.iterative.witnesses.homogeneous import Linear, candidates
from lmisyn.verify.claims.design.perturbations import Stored, faults, serves_as_typed
from lmisyn.verify.claims.design.perturbations.base import PerturbationClaim
from lmisyn.verify.exact.closed_loop import IllPosed, Interconnection
from lmisyn.verify.exact.matrix import Exact


def find_witnesses(
    claim: PerturbationClaim, link: Interconnection, solver: Solver, budget: Budget
) -> list[Stored] | None:
    """One for each plant, all of which pass the exact check under both readings."""
    found = []
    for plant in link.problem.vertices:
        alone = replace(link, problem=replace(link.problem, vertices=[plant]))
        if (witness := _witness(claim, alone, solver, budget)) is None:
            return None
        found.append(witness)
    return found


def _witness(
    claim: PerturbationClaim, link: Interconnection, solver: Solver, budget: Budget
) -> Stored | None:
    with suppress(IllPosed, np.linalg.LinAlgError):
        shapes, positive = claim.conditions(link, link.problem.vertices[0], Exact)
        for values in candidates(shapes, lambda at: positive(at, _rounded), solver, budget):
            witness = {name: [M.tolist() for M in own] for name, own in values.items() if own}
            holds = not any(faults(claim, link, [witness], Exact))
            if holds and serves_as_typed(claim, link, [witness]):
                return witness
    return None


def _rounded(M: Exact) -> Linear:
    return Linear(M.to_float())
