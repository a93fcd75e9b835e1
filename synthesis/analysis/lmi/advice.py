"""Notes on a solution: why something is missing, and what might help."""

from collections.abc import Iterator

from lmisyn.iterative.witnesses.lmi.attempts import Settings
from lmisyn.iterative.witnesses.lmi.search import Findings
from lmisyn.verify.documents.lmi_solution import Program

_NAMED = 4  # constraints, at most


def notes_on(problem: Program, found: Findings, settings: Settings) -> Iterator[str]:
    if found.infeasible:
        if found.is_on_boundary:
            yield "The proof needs strictness; with strict=False there may be a singular solution."
        return
    if found.x is None:
        yield "The time ran out." if settings.budget.spent else _why_not(problem, found)
    elif found.is_unbounded:
        yield "The objective seems to have no bound, so the point is merely a feasible one."
    elif problem.objective and problem.held:
        yield "A bilinear problem is not convex, so a better point may exist."
    elif problem.objective and settings.budget.spent:
        yield "The time ran out, so a better point may exist."
    elif problem.objective and not found.dual:
        yield (
            "No bound was proved from the dual. That is usual where some variables can grow, or "
            "nearly so, at no cost; bounds on them would allow one."
        )


def _why_not(problem: Program, found: Findings) -> str:
    note = f"{found.why_not[0].upper()}{found.why_not[1:]}."
    if found.conflict:
        more = len(found.conflict) - _NAMED
        rest = f" and {more} more" if more > 0 else ""
        note += f" In the way: {'; '.join(found.conflict[:_NAMED])}{rest}."
    strict = {c.name for c in problem.constraints if c.type == "definite"}
    if found.is_on_boundary and strict.intersection(found.conflict):
        note += " If semidefinite is what you mean, give strict=False (--no-strict)."
    return note
