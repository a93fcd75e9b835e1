"""Check a file's proof that no controller of its family exists."""

from dataclasses import replace

import numpy as np

from lmisyn.verify.documents.design_problem import (
    plain_stability,
    read_family,
    read_problem,
    read_requirements,
)
from lmisyn.verify.documents.fields import Document, FormatError, field
from lmisyn.verify.exact.infeasibility import OBSTACLES, Stabilisation, holds
from lmisyn.verify.exact.matrix import read_as_typed
from lmisyn.verify.numeric.limits import reason_to_round
from lmisyn.verify.verdict import AS_TYPED, Check


def stabilisations(document: Document) -> list[Stabilisation]:
    """What the document asks of each of its plants, for the doubles."""
    problem = read_problem(document)
    claimed = "claims" in (document.get("certificate") or {})
    required = read_requirements(document, problem) if claimed else []
    widest_first = sorted((r for r in required if not r.is_norm), key=lambda r: -r.limit)
    tightest = {region.kind: region for region in widest_first}
    regions = list(tightest.values()) or [plain_stability(problem.dt)]
    family = read_family(document)
    descriptor = any((G["E"] != np.eye(len(G["E"]))).any() for G in problem.vertices)
    exact = not (descriptor and reason_to_round(problem))
    return [Stabilisation(G, problem.dt, family, regions, exact) for G in problem.vertices]


def infeasibility_checks(document: Document) -> list[Check]:
    proof, problems = field(document["certificate"], "infeasible"), stabilisations(document)
    obstacle, vertex = field(proof, "type", str), field(proof, "vertex", int)
    if obstacle not in OBSTACLES or not 0 <= vertex < len(problems):
        raise FormatError("the proof of infeasibility has an unknown type or vertex")
    words = OBSTACLES[obstacle][1]
    if not holds(problems[vertex], proof):
        return [Check("infeasibility proof", False, f"it is not shown that {words}", exact=True)]
    if not holds(replace(problems[vertex], read=read_as_typed), proof):
        return [Check(AS_TYPED, True, f"it is shown for the doubles only that {words}", exact=True)]
    return [Check("infeasibility proof", True, words, exact=True)]
