"""``solve``: from the user's problem to a judged result."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.drivers.bilinear import BilinearMethod, choose_method
from lmisyn.iterative.sdp import Solver, SolverName
from lmisyn.iterative.witnesses.lmi import attempts
from lmisyn.iterative.witnesses.lmi.search import Findings
from lmisyn.problems.errors import InputError, integer, number
from lmisyn.problems.io.lmi.modelled import Groups, Modelled
from lmisyn.problems.io.lmi.sources import is_function, read_problem
from lmisyn.synthesis.results.result import checker_limits
from lmisyn.verify.documents.lmi_solution import LmiCertificate, Program
from lmisyn.verify.documents.schema import as_mapping, parse

from .advice import notes_on
from .result import LmiSolution

if TYPE_CHECKING:
    import cvxpy
    import picos

    Problem: TypeAlias = picos.Problem | cvxpy.Problem | Sequence[Any]

_LEAST_TOLERANCE, _MOST_TOLERANCE = 1e-14, 0.1


def solve(
    problem: "Problem | Callable[..., Problem] | str | os.PathLike[str]",
    *,
    strict: bool | Sequence[int] = True,
    minimise: tuple[float, float] | None = None,
    maximise: tuple[float, float] | None = None,
    groups: Groups | None = None,
    method: BilinearMethod | None = None,
    solver: SolverName = "cvxopt",
    tolerance: float = 1e-6,
    time_limit: float = 300.0,
    seed: int = 0,
) -> LmiSolution:
    """Solve your own LMI, and prove the answer in exact arithmetic.

    The problem's variables get the values that were proved feasible.

    Args:
        problem: A PICOS or CVXPY problem, a list of its constraints, or an SDPA file. With
            ``minimise`` or ``maximise``, a function from a number to a problem. With ``groups``
            and PICOS, a function from those variables, by their names, to a problem.
        strict: Whether ``>>`` and ``<<`` mean definite; or the places, counted from 0, of the
            constraints in which they do. Entry-by-entry inequalities are never strict.
        minimise: An interval in which to bisect for the least number that has a solution.
        maximise: The same, for the greatest.
        groups: Two names, each with its variables. The problem must be affine in each group.
        method: For ``groups``: ``"ccp"`` (the default), ``"ilmi"``, or ``"ccl"`` for X Y = I.
        solver: ``"cvxopt"``, ``"clarabel"``, ``"qics"`` or ``"mosek"``.
        tolerance: The relative gap between the two bounds, or in a bisection, that is aimed at.
        time_limit: Seconds. What is proved by then is returned.
        seed: For the further starts of a bilinear problem.

    Example:
        >>> import picos
        >>> P, A = picos.SymmetricVariable("P", 2), picos.Constant([[0, 1], [-2, -1]])
        >>> print(solve([P >> 0, A.T * P + P * A << 0]).status)
        certified
    """
    tolerance = number("tolerance", tolerance, at_least=_LEAST_TOLERANCE)
    if tolerance > _MOST_TOLERANCE:
        raise InputError(f"tolerance must be at most {_MOST_TOLERANCE}, not {tolerance:g}")
    if method is not None and groups is None:
        raise InputError("method chooses the driver of a bilinear problem, so it needs groups")
    clock = Budget(number("time_limit", time_limit, above=0))
    settings = attempts.Settings(Solver(solver), tolerance, clock, integer("seed", seed))
    with (
        threadpool_limits(1),
        checker_limits("the problem cannot be checked: "),
        np.errstate(all="ignore"),
    ):
        if minimise is None and maximise is None:
            return _delivered(_attempt(problem, strict, groups, method, settings), settings)
        if groups is not None or not is_function(problem) or None not in (minimise, maximise):
            raise InputError(
                "a bisection needs a function of one number, one interval and no groups"
            )
        if minimise is None:
            return _bisection(problem, strict, "max", _interval("maximise", maximise), settings)
        return _bisection(problem, strict, "min", _interval("minimise", minimise)[::-1], settings)


class _Attempt(NamedTuple):
    problem: Program
    model: Modelled | None
    found: Findings
    search: Mapping[str, object]


def _attempt(
    source: object,
    strict: bool | Sequence[int],
    groups: Groups | None,
    method: str | None,
    settings: attempts.Settings,
) -> _Attempt:
    fields, model = read_problem(source, strict, groups)
    problem = parse(fields, Program)
    if model is not None and problem.held:
        method = choose_method(problem, method)
        found = attempts.bilinear(problem, method, model.start(), settings)
        return _Attempt(problem, model, found, {"method": method})
    found, answer = attempts.linear(problem, settings)
    search = {
        "claim": answer.claim,
        "objective": answer.objective,
        "solver_seconds": answer.seconds,
    }
    return _Attempt(problem, model, found, search)


def _delivered(
    attempt: _Attempt, settings: attempts.Settings, notes: Sequence[str] = (), **more: object
) -> LmiSolution:
    problem, model, found, search = attempt
    proofs = LmiCertificate(list(found.faces), found.dual, found.infeasible)
    has_bound = found.x is not None and problem.objective is not None
    contents = {
        "x": found.x,
        "bound": problem.sign * found.upper + 0.0 if has_bound else None,
        "lower_bound": problem.sign * found.lower + 0.0 if found.dual else None,
        "search": {"solver": settings.solver.name, **search, "seconds": settings.budget.elapsed},
        "notes": [*notes, *(model.notes if model else ()), *notes_on(problem, found, settings)],
        "problem": as_mapping(problem),
        "certificate": as_mapping(proofs),
    }
    result = LmiSolution._judged(contents | more)
    if model is not None and found.x is not None and result.ok:
        model.assign(np.append(1.0, found.x))
    return result


def _interval(name: str, given: object) -> tuple[float, float]:
    if not isinstance(given, Sequence | np.ndarray) or len(given) != 2:
        raise InputError(f"{name} must be an interval, such as (0, 10)")
    low = number(f"the start of {name}", given[0])
    return low, number(f"the end of {name}", given[1], above=low)


def _bisection(
    build: Any,
    strict: bool | Sequence[int],
    sense: Literal["min", "max"],
    ends: tuple[float, float],
    settings: attempts.Settings,
) -> LmiSolution:
    """``ends`` has the easy end first."""
    tried: dict[float, _Attempt] = {}

    def holds(value: float) -> bool:
        attempt = _attempt(build(value), strict, None, None, settings)
        if attempt.problem.objective:
            raise InputError("a problem that is bisected must have no objective of its own")
        if attempt.found.x is not None or not tried:  # only the last that holds is needed
            tried.clear()
            tried[value] = attempt
        return attempt.found.x is not None

    easy, hard = ends
    if not holds(easy):
        note = f"This is about {easy:g}, the easy end of the interval. No other value was tried."
        return _delivered(tried[easy], settings, notes=[note])
    best = attempts.bisected(holds, easy, hard, settings)
    notes = [f"That is the end of the interval; a wider one may give more than {best:g}."] * (
        best == hard
    )
    notes += ["The time ran out before the bisection ended."] * settings.budget.spent
    parameter = {"sense": sense, "value": best}
    return _delivered(tried[best], settings, notes=notes, bound=best, parameter=parameter)
