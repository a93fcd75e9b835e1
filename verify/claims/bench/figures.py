"""The fields of a row that follow from its design and from the reference table."""

from typing import Any

from lmisyn.verify.documents.fields import Document
from lmisyn.verify.verdict import Status

# "Within 1 %" has an absolute part too, because some optima are zero.
RELATIVE = 0.01
ABSOLUTE = 1e-4


def derived_fields(design: Document | None, reference: Document | None) -> dict[str, Any]:
    """A near miss achieves nothing: only a design that passed its checks has a value."""
    design = design or {}
    search = design.get("search") or {}
    passed = design.get("status") in (Status.CERTIFIED, Status.VERIFIED)
    floor = None if design.get("status") == Status.REFUTED else design.get("lower_bound")
    row = {
        "status": design.get("status"),
        "achieved": design.get("achieved") if passed else None,
        "bound": design.get("bound") if passed else None,
        "lower_bound": floor,
        "lower_bound_proved": None if floor is None else _floor_is_proved(design),
        "stop_reason": search.get("stop_reason"),
        "iterations": search.get("iterations"),
        "solver_claims": search.get("solver_claims", {}),
        "solver_violations": search.get("solver_violations"),
        "history": [
            [line["seconds"], line["value"]]
            for line in search.get("history", ())
            if line["value"] is not None
        ],
        "search_seconds": search.get("seconds"),
    }
    best, rivals = (reference["best"], reference["rivals"]) if reference else (None, {})
    return row | {
        "reference": best,
        "standing": _standing(row["achieved"], best),
        "seconds_to_reference": seconds_to_reach(row, best),
        "rivals": {
            name: {
                "value": rival["value"],
                "seconds": rival["seconds"],
                "standing": _standing(row["achieved"], rival["value"]),
                "reached_after": seconds_to_reach(row, rival["value"]),
            }
            for name, rival in rivals.items()
        },
    }


def _floor_is_proved(design: Document) -> bool:
    return design["certificate"]["lower_bound"].get("proved") is True


def seconds_to_reach(row: Document, target: float | None) -> float | None:
    """When the search first came within 1 % of ``target``, if the checked design did too."""
    if target is None or _standing(row["achieved"], target) == "worse":
        return None
    times = (seconds for seconds, value in row["history"] if _standing(value, target) != "worse")
    return next(times, row["search_seconds"])  # type: ignore[no-any-return]


def _standing(value: float | None, target: float | None) -> str | None:
    if target is None:
        return None
    slack = RELATIVE * abs(target) + ABSOLUTE
    if value is None or value > target + slack:
        return "worse"
    return "better" if value < target - slack else "equal"
