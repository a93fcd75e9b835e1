"""Write into a design's document a level that no controller beats."""

from typing import Any

from lmisyn.iterative.witnesses.lower_bound.bounds import lower_bound
from lmisyn.synthesis.results.result import rounded_down
from lmisyn.verify import Status
from lmisyn.verify.claims.design import check
from lmisyn.verify.documents.design import DesignDocument
from lmisyn.verify.documents.schema import parse

from .certify import without_witnesses

_SHARE, _LEAST_SECONDS = 0.2, 0.3  # of the time limit
_USUAL_SECONDS = 3e-4  # for each entry of A

Floor = tuple[float | None, dict[str, Any] | None]  # a level, and its entry in the certificate


def find_lower_bound(contents: dict[str, Any], time_limit: float) -> Floor:
    """Its effort follows from the limit, and not from the time that is left, so that it repeats."""
    return lower_bound(contents, seconds=max(_SHARE * time_limit, _LEAST_SECONDS))


def usual_seconds(states: int, time_limit: float) -> float:
    """A guess at what it takes, for the search to leave."""
    return min(_SHARE * time_limit, _USUAL_SECONDS * states**2)


def with_lower_bound(contents: dict[str, Any], found: Floor) -> dict[str, Any]:
    """Add the bound, if the objective has one. If it rules out the level, that is the answer."""
    floor, entry = found
    certificate = contents["certificate"] | {"lower_bound": entry}
    contents = contents | {"lower_bound": floor, "certificate": certificate}
    if floor is None or contents["level"] is None or floor <= contents["level"]:
        return contents
    reason = f"No proper controller of any order gets below {rounded_down(floor):.6g}."
    if contents["achieved"] is not None:
        reason += f" The search reached {contents['achieved']:.6g}."
    impossible = {"claims": without_witnesses(contents), "infeasible": {"type": "lower_bound"}}
    dropped = dict.fromkeys(("controller", "achieved", "bound", "measured"))
    ruled_out = contents | dropped | {"certificate": certificate | impossible, "notes": [reason]}
    return (
        ruled_out
        if check(parse(ruled_out, DesignDocument)).status is Status.INFEASIBLE
        else contents
    )
