"""From a problem to what can be proved of it: a linear one, a bilinear one, or one in a scalar."""

import math
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import NamedTuple

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.drivers.bilinear import proposals
from lmisyn.iterative.sdp import Claim, Solver
from lmisyn.iterative.sdp.arrays import flushed
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.verify.documents.lmi_solution import Program

from .search import Findings, ProofSearch

_FOR_SOLVER = 0.7  # of the time; proving needs the rest
_FALLBACKS = ("cvxopt", "clarabel")  # QICS would first compile for a minute
_PATIENCE, _NEWS = 2, 1e-3  # starts in a row that may gain less than this share
_MOST_HALVINGS = 200


class Settings(NamedTuple):
    """``tolerance`` is the relative gap at which a search ends."""

    solver: Solver
    tolerance: float
    budget: Budget
    seed: int = 0


class Answer(NamedTuple):
    """What a solver said of the problem as posed, and how long that took."""

    claim: Claim
    objective: float | None
    seconds: float


def linear(problem: Program, settings: Settings) -> tuple[Findings, Answer]:
    """The solver's answer is tried first, then the path from inside, and then other solvers."""
    search, budget = ProofSearch(problem, settings.tolerance, settings.budget), settings.budget
    sdp, clock = search.posed.sdp(), Budget()
    first = settings.solver.solve(sdp, budget.share(_FOR_SOLVER))
    value = None if first.x is None else problem.sign * search.posed.objective(first.x)
    answer = Answer(first.claim, value if problem.objective else None, clock.elapsed)
    search.from_answer(first)
    search.from_inside()
    search.from_spare()
    others = _others(settings.solver)  # each is imported only when its turn comes
    while search.found.x is None and not search.is_settled and (other := next(others, None)):
        search.from_answer(other.solve(sdp, budget.share(_FOR_SOLVER)))
        search.from_spare()
    search.found.is_unbounded |= first.claim is Claim.UNBOUNDED and not search.found.dual
    return search.found, answer


def _others(solver: Solver) -> Iterator[Solver]:
    for name in _FALLBACKS:
        try:
            if name != solver.name and find_spec(name):
                yield Solver(name)
        except InputError:  # too old
            continue


def bilinear(problem: Program, method: str, start: Matrix, settings: Settings) -> Findings:
    """A driver proposes the second group. With that held, the rest is an LMI like any other."""
    best, fruitless, budget = (
        Findings(why_not="no local search met the constraints"),
        0,
        settings.budget,
    )
    for z in proposals(problem, method, start, settings.solver, budget.share(0.9), settings.seed):
        search = ProofSearch(problem, settings.tolerance, budget, flushed(z))
        search.from_inside()
        if (found := search.found).x is None:
            continue
        fruitless = 0 if found.upper + _NEWS * abs(found.upper) < best.upper else fruitless + 1
        best = min(best, found, key=lambda each: each.upper)
        if not problem.objective or method == "ccl" or fruitless == _PATIENCE:
            break
    return best


def bisected(holds: Callable[[float], bool], good: float, bad: float, settings: Settings) -> float:
    """The value nearest to ``bad`` at which ``holds``, given that it does at ``good``."""
    if holds(bad):
        return bad
    least = settings.tolerance**2 * abs(good - bad)
    for _ in range(_MOST_HALVINGS):
        if abs(good - bad) <= max(settings.tolerance * abs(good), least) or settings.budget.spent:
            break
        is_wide = good * bad > 0 and not 0.1 < good / bad < 10
        middle = math.copysign(math.sqrt(good * bad), good) if is_wide else (good + bad) / 2
        # A short decimal reads well, and does not look like what cancellation left.
        middle = round(middle, 1 - math.floor(math.log10(min(abs(good - bad), abs(middle) or 1))))
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good
