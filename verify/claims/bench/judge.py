"""Judge a bench. Its times and failures are records; its statuses and values are claims."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lmisyn.verify.dispatch import check_document
from lmisyn.verify.documents.design_problem import plain_stability, read_problem, read_requirements
from lmisyn.verify.documents.fields import Document, FormatError, field, matrix
from lmisyn.verify.verdict import Check, Status, Verdict

from .figures import derived_fields

AXES = ("plant", "objective", "method", "solver", "seed")
OBJECTIVES = ("stabilize", "decay", "h2", "hinf", "peak")
_OUTCOMES = ("done", "refused", "timeout", "crash", "error", "lost")
_SHOWN = 5


def check(document: Document) -> Verdict:
    """``verified`` if every case has a row that its design bears out."""
    rows, designs = field(document, "rows", list), field(document, "designs", list)
    if len(rows) != len(designs):
        raise FormatError("'designs' must have one entry for each row")
    axes = [field(field(document, "axes"), name, list) for name in AXES]
    places = [tuple(field(row, name, str | int) for name in AXES) for row in rows]
    known = [set(axis) for axis in axes]
    planned = len(set(places)) == len(places) and all(
        value in axis for place in places for value, axis in zip(place, known, strict=True)
    )
    lines = {(line["plant"], line["objective"]): line for line in document.get("reference") or ()}
    faults = [
        f"row {index} ({place[0]!r:.40}): {fault}"
        for index, place in enumerate(places)
        for fault in _faults(document, index, lines.get(place[:2]))
    ]
    rechecked = sum(design is not None for design in designs)
    detail = "; ".join(faults[:_SHOWN]) or f"{rechecked} designs were judged afresh, and agree"
    asserted = [
        Check("cases", planned, "each row must be a different one of the planned cases"),
        Check("rows", not faults, detail),
    ]
    finished, total = sum(row["outcome"] == "done" for row in rows), planned_cases(document)
    present = sum(row["outcome"] != "lost" for row in rows)
    wanted = [
        Check("complete", present == total, f"{present} of {total} cases have a row"),
        Check("designs", rechecked == finished, f"{rechecked} of {finished} are in the file"),
    ]
    verdict = Verdict.of([*asserted, *wanted], Status.VERIFIED)
    admitted = document.get("status") in (None, Status.NOT_FOUND)
    if verdict.status is Status.REFUTED and admitted and all(c.passed for c in asserted):
        return Verdict(Status.NOT_FOUND, verdict.checks)
    return verdict


def planned_cases(document: Document) -> int:
    return math.prod(len(document["axes"][name]) for name in AXES)


def whole_design(document: Document, index: int) -> dict[str, Any] | None:
    """The design file of a row. Plants are stored apart, because rows share them."""
    design = document["designs"][index]
    if design is None:
        return None
    if not isinstance(design, Mapping) or design.get("kind") != "design":
        raise FormatError("'designs' must hold designs")
    return {**design, "plant": field(field(document, "plants"), document["rows"][index]["plant"])}


def _faults(document: Document, index: int, reference: Document | None) -> Iterator[str]:
    row, design = document["rows"][index], whole_design(document, index)
    if row.get("outcome") not in _OUTCOMES:
        raise FormatError(f"a row's outcome must be one of {', '.join(_OUTCOMES)}")
    if design is None and row["outcome"] == "done":
        return  # the check "designs" counts these
    for name, value in derived_fields(design, reference).items():
        if row.get(name) != value:
            yield f"its {name} does not follow from its design and the reference"
    if design is None:
        return
    if row["outcome"] != "done" or not _is_the_case(design, row, field(document, "settings")):
        yield "its design is for another case"
    verdict = check_document(design)
    if verdict.status != row.get("status"):
        yield f"its design is {verdict.status}, not {row.get('status')!r:.20}. {verdict.reason}"


def _is_the_case(design: Document, row: Document, settings: Document) -> bool:
    """Whether the design answers the row's question, and not an easier or a harder one."""
    family, plant = design.get("controller") or field(design, "structure"), design["plant"]
    order = settings.get("order")
    return (
        design.get("objective") == {"decay": "stabilize"}.get(row["objective"], row["objective"])
        and _asks_nothing_else(design)
        and family.get("type") == ("dynamic" if order else settings.get("controller"))
        and family.get("order", 0) == order
        and family.get("tau") == settings.get("tau")
        and family.get("integrated") is None
        and _keeps_to_the_pattern(design.get("controller") or {}, settings)
        and all(field(design, "search").get(name) == row[name] for name in AXES[2:])
        and len(plant.get("vertices", [plant])[0]["A"]) == row.get("states")
    )


def _asks_nothing_else(design: Document) -> bool:
    """A design may prove more of its controller, but a row is infeasible only as it was posed."""
    problem = read_problem(design)
    regions = [replace(r, claim=-1) for r in read_requirements(design, problem) if not r.inputs]
    first, *others = design["certificate"]["claims"]
    return (
        not (others or first.keys() & {"inputs", "outputs"})
        and all(design.get(name) is None for name in ("level", "uncertainty", "gain_error"))
        and (bool(design.get("controller")) or regions in ([], [plain_stability(problem.dt)]))
    )


def _keeps_to_the_pattern(controller: Document, settings: Document) -> bool:
    """Whether the gains are within ``max_gain``, and decentralised if ``diagonal``."""
    limit = (settings.get("max_gain") or np.inf) * (1 + 1e-9)
    for name in controller.keys() & {"K", "Kp", "Ki", "Kd"}:
        K = matrix(controller[name], name)
        rows, columns = np.indices(K.shape) % max(len(K) - (controller.get("order") or 0), 1)
        if (np.abs(K) > limit).any() or (settings.get("diagonal") and K[rows != columns].any()):
            return False
    return True
