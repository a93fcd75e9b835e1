"""CSV files: the rows of a bench, and the reference table that they are compared with."""

import csv
import io
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence

from lmisyn.problems.errors import InputError
from lmisyn.synthesis.results.output import PathLike
from lmisyn.verify.documents.bench import Reference, Rival

_MAX_BYTES = 16 * 2**20
_VALUE_COLUMNS = ("best", "value", "achieved")
# A spreadsheet runs a cell that starts like this. Some also start a new cell at a semicolon.
_FORMULA = re.compile(r"(^|;)(?=\s*[=+\-@＝＋－＠])")
_DISARMED = re.compile(r"(^|;)'(?=\s*[=+\-@＝＋－＠])")
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


def to_csv(rows: Sequence[Mapping[str, object]]) -> str:
    """The rows under the names of their fields. No text in them can run as a formula."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    writer = csv.writer(text := io.StringIO())
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if value is None or isinstance(value, int | float):
        return value
    return _FORMULA.sub(r"\1'", _CONTROL.sub(" ", str(value)))


def read_reference(path: PathLike) -> list[Reference]:
    """The lines of the table. One that names no objective has an empty one.

    A column NAME beside a column NAME_seconds is a rival: a value, and the time it took.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"reference must be a CSV file, not {path!r:.60}")
    try:
        with open(path, "rb") as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise ValueError(f"it is larger than the limit of {_MAX_BYTES >> 20} MiB")
        return list(_lines(data.decode("utf-8-sig")))
    except (OSError, ValueError, csv.Error) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot read the reference table {path}: {cause}") from error


def _lines(text: str) -> Iterator[Reference]:
    reader = csv.reader(io.StringIO(text, newline=""))
    columns = [name.strip().lower() for name in next(reader, [])]
    best = next((name for name in _VALUE_COLUMNS if name in columns), None)
    if best is None or "plant" not in columns:
        raise ValueError("it needs the comma-separated columns 'plant' and 'best'")
    if len(set(filter(None, columns))) < len(list(filter(None, columns))):
        raise ValueError("a column is named twice")
    rivals = [name for name in columns if f"{name}_seconds" in columns]
    for cells in filter(any, reader):
        if len(cells) != len(columns):
            raise ValueError(f"line {reader.line_num} has {len(cells)} cells, not {len(columns)}")
        line = dict(zip(columns, map(str.strip, cells), strict=True))
        wanted = (best, *rivals, *(f"{name}_seconds" for name in rivals))
        numbers = {name: _number(line[name], name, reader.line_num) for name in wanted}
        plant, objective = _DISARMED.sub(r"\1", line["plant"]), line.get("objective", "").lower()
        others = {name: Rival(numbers[name], numbers[f"{name}_seconds"]) for name in rivals}
        yield Reference(plant, objective, numbers[best], others)


def _number(text: str, column: str, line: int) -> float | None:
    """An empty cell, an infinity and NaN all mean that nothing was found."""
    try:
        value = float(text or "nan")
    except ValueError:
        raise ValueError(f"line {line} has {text!r:.40} for {column!r:.40}, not a number") from None
    return value if math.isfinite(value) else None
