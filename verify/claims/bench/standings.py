"""The fields of a row that follow from its design and from the reference table."""

from msgspec.structs import replace

from lmisyn.verify.documents.bench import Figures, Reference, RivalStanding, Standing
from lmisyn.verify.documents.design import DesignWithoutPlant, SearchRecord
from lmisyn.verify.documents.lmi_solution import LmiSolutionDocument, SolverRecord
from lmisyn.verify.verdict import Status

# "Within 1 %" has an absolute part too, because some optima are zero.
RELATIVE = 0.01
ABSOLUTE = 1e-4


def _of_solution(solution: LmiSolutionDocument) -> Figures:
    search, passed = solution.search or SolverRecord(""), solution.status is not Status.REFUTED
    return Figures(
        status=solution.status,
        achieved=solution.bound if passed else None,
        bound=solution.bound if passed else None,
        lower_bound=solution.lower_bound if passed else None,
        lower_bound_proved=None if solution.lower_bound is None else passed,
        solver_claims={search.claim: 1} if search.claim else {},
        solver_objective=search.objective,
        search_seconds=search.solver_seconds,
    )


def _of_design(design: DesignWithoutPlant) -> Figures:
    """A near miss achieves nothing: only a design that passed its checks has a value."""
    search = design.search or SearchRecord()
    passed = design.status in (Status.CERTIFIED, Status.VERIFIED)
    floor = None if design.status is Status.REFUTED else design.lower_bound
    evidence = design.certificate.lower_bound if design.certificate else None
    return Figures(
        status=design.status,
        achieved=design.achieved if passed else None,
        bound=design.bound if passed else None,
        lower_bound=floor,
        lower_bound_proved=None if floor is None else bool(evidence and evidence.proved),
        stop_reason=search.stop_reason,
        iterations=search.iterations,
        solver_claims=search.solver_claims,
        solver_violations=search.solver_violations,
        history=[(step.seconds, step.value) for step in search.history if step.value is not None],
        search_seconds=search.seconds,
    )


def derived_figures(
    result: DesignWithoutPlant | LmiSolutionDocument | None, reference: Reference | None
) -> Figures:
    if isinstance(result, LmiSolutionDocument):
        row = _of_solution(result)
    else:
        row = _of_design(result or DesignWithoutPlant())
    if reference is None:
        return row

    def against(target: float | None) -> tuple[Standing | None, float | None]:
        return _standing(row.achieved, target), seconds_to_reach(row, target)

    standing, seconds = against(reference.best)
    rivals = {
        name: RivalStanding(rival.value, rival.seconds, *against(rival.value))
        for name, rival in reference.rivals.items()
    }
    return replace(
        row,
        reference=reference.best,
        standing=standing,
        seconds_to_reference=seconds,
        rivals=rivals,
    )


def seconds_to_reach(row: Figures, target: float | None) -> float | None:
    """When the search first came within 1 % of ``target``, if the checked design did too."""
    if target is None or _standing(row.achieved, target) == "worse":
        return None
    times = (seconds for seconds, value in row.history if _standing(value, target) != "worse")
    return next(times, row.search_seconds)


def _standing(value: float | None, target: float | None) -> Standing | None:
    if target is None:
        return None
    slack = RELATIVE * abs(target) + ABSOLUTE
    if value is None or value > target + slack:
        return "worse"
    return "better" if value < target - slack else "equal"
