"""Judge the solution of a user's own LMI: its point and bounds, or its proof that there is none."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lmisyn.verify.documents.fields import FormatError
from lmisyn.verify.documents.lmi_solution import LmiSolutionDocument
from lmisyn.verify.exact.lmi import dual
from lmisyn.verify.exact.lmi.point import FeasiblePoint
from lmisyn.verify.exact.lmi.terms import Unproved
from lmisyn.verify.exact.matrix import rational, typed
from lmisyn.verify.verdict import Check, Status, Verdict

NEARBY = "nearby point"  # the check which says that x itself meets the equalities only to rounding


def check(document: LmiSolutionDocument) -> Verdict:
    """Every test is exact, so a solution is never merely ``verified``."""
    certificate, checks, status = document.certificate, [], Status.NOT_FOUND
    if document.parameter and (document.problem.objective or document.x is None):
        raise FormatError("a bisected problem has a point, and no objective of its own")
    with np.errstate(all="ignore"):
        if document.x is not None:
            checks, status = _proved("point", partial(_point, document)), Status.CERTIFIED
        elif document.bound is not None:
            checks = [Check("bound", False, "there is no point", exact=True)]
        if document.lower_bound is not None or certificate.dual is not None:
            checks += _proved("dual", partial(_dual, document))
        if certificate.infeasible is not None:
            checks += _proved("infeasible", partial(_infeasible, document))
            status = Status.INFEASIBLE
    return Verdict.of(checks, status)


def _proved(name: str, checks: Callable[[], list[Check]]) -> list[Check]:
    try:
        return checks()
    except (Unproved, np.linalg.LinAlgError) as error:
        return [Check(name, False, str(error), exact=True)]


def _point(document: LmiSolutionDocument) -> list[Check]:
    problem, bound = document.problem, document.bound
    point = FeasiblePoint(problem, document.x or (), document.certificate.faces)
    checks = [Check("point", True, "every constraint holds", exact=True)]
    if distance := point.wobble.max():
        detail = f"the equalities hold exactly within {distance:.1e} of each entry of x"
        checks.append(Check(NEARBY, True, detail, exact=True))
    if bound is None:
        return checks
    if document.parameter:
        holds = bound == document.parameter.value
    else:
        least = min(problem.sign * read(bound) for read in (rational, typed))
        holds = problem.objective is not None and point.value <= least
    return [*checks, Check("bound", holds, f"the objective against {bound!r}", exact=True)]


def _dual(document: LmiSolutionDocument) -> list[Check]:
    problem, stated = document.problem, document.lower_bound
    if stated is None or document.certificate.dual is None:
        raise Unproved("a lower bound and its multipliers go together")
    floor = dual.lower_bound(problem, document.certificate.dual)
    holds = max(problem.sign * read(stated) for read in (rational, typed)) <= floor
    return [Check("dual", holds, f"the multipliers against {stated!r}", exact=True)]


def _infeasible(document: LmiSolutionDocument) -> list[Check]:
    dual.rule_out(document.problem, document.certificate.infeasible or ())
    return [Check("infeasible", True, "the multipliers give a contradiction", exact=True)]
