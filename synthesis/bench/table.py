"""Assemble the document of a bench from the records of its cases."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from msgspec.structs import asdict

from lmisyn.synthesis.results.output import plain
from lmisyn.verify.claims.bench.standings import derived_figures
from lmisyn.verify.documents.bench import AXES, Reference
from lmisyn.verify.documents.design import DesignDocument
from lmisyn.verify.documents.fields import MAX_FILE_BYTES, MAX_VALUES, count_values
from lmisyn.verify.documents.lmi_solution import LmiSolutionDocument
from lmisyn.verify.documents.schema import parse

from .cases import Case, Record

_MEASURED = ("seconds", "cpu_seconds", "peak_megabytes", "message")
_ROOM = 0.9  # of the limits on a result file


def tabulated(
    done: Sequence[tuple[Case, Record]], reference: list[Reference] | None, notes: list[str]
) -> dict[str, object]:
    """Each plant and each environment is stored once, and each design beside its row."""
    lines = {(line.plant, line.objective): line for line in reference or ()}
    rows, designs, plants = [], [], {}
    environments: list[dict[str, str]] = []
    for case, record in done:
        design, environment = record.design, record.environment
        if environment is not None and environment not in environments:
            environments.append(environment)
        schema: Any = LmiSolutionDocument if case.entry.is_lmi else DesignDocument
        parsed = None if design is None else parse(design, schema)
        row = {name: getattr(case, name) for name in AXES}
        row |= {"states": case.entry.states, "outcome": record.outcome}
        row |= asdict(derived_figures(parsed, lines.get((case.plant, case.objective))))
        row |= {name: getattr(record, name) for name in _MEASURED}
        rows.append(row | {"environment": environment and environments.index(environment)})
        if design is not None and not case.entry.is_lmi:
            plants[case.plant] = design["plant"]
            design = {k: v for k, v in design.items() if k not in ("plant", "checks")}
        designs.append(design)
    contents = {"environments": environments, "notes": notes, "rows": rows, "reference": reference}
    none = {"plants": {}, "designs": [None] * len(rows)}
    proofs = {"plants": plants, "designs": designs}
    if any(case.entry.is_lmi for case, _ in done):
        proofs = {**none, "solutions": designs}
    if not _fits({**contents, **proofs}):
        notes.append("The designs are too large for one file, so the rows cannot be rechecked.")
        return {**contents, **none}
    return {**contents, **proofs}


def _fits(contents: Mapping[str, object]) -> bool:
    data = json.dumps(plain(contents)).encode()
    return len(data) < _ROOM * MAX_FILE_BYTES and count_values(data) < _ROOM * MAX_VALUES
