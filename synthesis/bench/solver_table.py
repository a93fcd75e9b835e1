"""For a bench of SDPA files: what each solver said, beside what was proved."""

from collections.abc import Sequence

from lmisyn.iterative.sdp import Claim
from lmisyn.synthesis.results.result import Table, rounded_down, rounded_up
from lmisyn.verify import Status
from lmisyn.verify.documents.bench import Row

_DIGITS = 8
_AGREES = 1e-5  # relative, or absolute near zero; a hundred times what the solver is asked for


def solver_table(rows: Sequence[Row]) -> Table:
    lines = [
        [
            *(row.plant, row.solver, next(iter(row.solver_claims), None), row.solver_objective),
            *(row.search_seconds and round(row.search_seconds, 2), str(row.status or row.outcome)),
            *(rounded_up(row.bound, _DIGITS), rounded_down(row.lower_bound, _DIGITS), _judged(row)),
        ]
        for row in rows
    ]
    said = ("problem", "solver", "its claim", "its objective", "its seconds")
    proved = ("proved", "bound", "lower bound", "the solver was")
    return Table("What each solver said, and what was proved", lines, (*said, *proved), _DIGITS)


def _judged(row: Row) -> str | None:
    """None if the proofs leave it open."""
    claims, value = row.solver_claims, row.solver_objective
    if Claim.INFEASIBLE in claims or row.status is Status.INFEASIBLE:
        if row.status is Status.INFEASIBLE and Claim.INFEASIBLE in claims:
            return "right"
        return "wrong" if row.status is Status.CERTIFIED or Claim.OPTIMAL in claims else None
    if Claim.UNBOUNDED in claims and row.lower_bound is not None:
        return "wrong"
    if value is None or row.bound is None:
        return None
    slack = _AGREES * max(abs(row.bound), 1)
    if value > row.bound + slack:
        return "too high"
    if row.lower_bound is None or row.bound - row.lower_bound > slack and value > row.lower_bound:
        return None
    return "too low" if value < row.lower_bound - slack else "right"
