"""Assemble the document of a bench from the records of its cases."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from lmisyn.verify.claims.bench import AXES, derived_fields
from lmisyn.verify.documents.fields import MAX_FILE_BYTES, MAX_VALUES

from .cases import Case, Record
from .plants import Entry

_MEASURED = ("seconds", "cpu_seconds", "peak_megabytes", "message")
_ROOM = 0.9  # of the limits on a result file


def contents_of(
    axes: Mapping[str, Sequence[Any]],
    settings: Mapping[str, Any],
    entries: Mapping[str, Entry],
    done: Sequence[tuple[Case, Record]],
    reference: list[dict[str, Any]] | None,
    notes: list[str],
) -> dict[str, Any]:
    """Each plant and each environment is stored once, and each design beside its row."""
    lines = {(line["plant"], line["objective"]): line for line in reference or ()}
    rows, designs, plants, environments = [], [], {}, []
    for case, record in done:
        design, environment = record.get("design"), record.get("environment")
        if environment is not None and environment not in environments:
            environments.append(environment)
        row = {name: getattr(case, name) for name in AXES}
        row |= {"states": entries[case.plant].states, "outcome": record["outcome"]}
        row |= derived_fields(design, lines.get((case.plant, case.objective)))
        row |= {name: record.get(name) for name in _MEASURED}
        rows.append(row | {"environment": environment and environments.index(environment)})
        if design is not None:
            plants[case.plant] = design["plant"]
            design = {k: v for k, v in design.items() if k not in ("plant", "checks")}
        designs.append(design)
    contents = {
        "axes": axes,
        "settings": settings,
        "environments": environments,
        "notes": notes,
        "rows": rows,
        "reference": reference,
    }
    proofs = {"plants": plants, "designs": designs}
    if not _fits(contents | proofs):
        notes.append("The designs are too large for one file, so the rows cannot be rechecked.")
        proofs = {"plants": {}, "designs": [None] * len(rows)}
    return contents | proofs


def _fits(contents: Mapping[str, Any]) -> bool:
    text = json.dumps(contents)
    values = text.count(",") + 3 * (text.count("[") + text.count("{"))
    return len(text) < _ROOM * MAX_FILE_BYTES and values < _ROOM * MAX_VALUES
