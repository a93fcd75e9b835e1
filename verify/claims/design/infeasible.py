"""Check a file's proof that no controller of its family exists."""

from dataclasses import replace

import numpy as np

from lmisyn.verify.documents.design import DesignDocument, Infeasibility
from lmisyn.verify.documents.design_problem import (
    Blocks,
    delayed_terms,
    plain_stability,
    problem_of,
    requirements_of,
)
from lmisyn.verify.documents.fields import FormatError
from lmisyn.verify.exact.infeasibility import OBSTACLES, Stabilisation, holds
from lmisyn.verify.exact.matrix import Exact, read_as_typed
from lmisyn.verify.numeric.limits import reason_to_round
from lmisyn.verify.verdict import AS_TYPED, Check


def stabilisations(document: DesignDocument) -> list[Stabilisation]:
    """What the document asks of each of its plants, for the doubles."""
    problem = problem_of(document.plant, document.uncertainty)
    required = requirements_of(document, problem) if document.claims else []
    widest_first = sorted((r for r in required if not r.is_norm), key=lambda r: -r.limit)
    tightest = {region.kind: region for region in widest_first}
    regions = list(tightest.values()) or [plain_stability(problem.dt)]
    descriptor = any((G["E"] != np.eye(len(G["E"]))).any() for G in problem.vertices)
    exact = not (descriptor and reason_to_round(problem))
    exact &= _sums_exactly(document, problem.vertices[0])
    return [Stabilisation(G, problem.dt, document.family, regions, exact) for G in problem.vertices]


def _sums_exactly(document: DesignDocument, summed: Blocks) -> bool:
    """Whether the plant without its delays, if it has any, was formed with no rounding."""
    terms = [np.hstack(pair) for pair in delayed_terms(document.plant)]
    whole = np.hstack([summed["A"], summed["B2"]])
    return not terms or all(
        sum(map(read, terms[1:]), read(terms[0])) == read(whole) for read in (Exact, read_as_typed)
    )


def infeasibility_checks(document: DesignDocument, proof: Infeasibility) -> list[Check]:
    problems, vertex, words = stabilisations(document), proof.vertex, OBSTACLES[proof.type][1]
    if vertex is None or not 0 <= vertex < len(problems):
        raise FormatError("the proof of infeasibility names a vertex that is not there")
    if not holds(problems[vertex], proof):
        return [Check("infeasibility proof", False, f"it is not shown that {words}", exact=True)]
    if not holds(replace(problems[vertex], read=read_as_typed), proof):
        return [Check(AS_TYPED, True, f"it is shown for the doubles only that {words}", exact=True)]
    return [Check("infeasibility proof", True, words, exact=True)]
