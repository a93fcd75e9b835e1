"""A log from a file or from named arrays: which column is what."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from lmisyn.problems.arrays import Matrix, as_array
from lmisyn.problems.errors import InputError, choice, number, suggestion
from lmisyn.problems.io.text import decode, read_bytes
from lmisyn.problems.models.log import Log

from .clock import is_clock, to_seconds
from .names import bare, natural_order, role
from .numbers import MARKS, decimal_mark, to_numbers
from .sampling import sampled
from .table import Column, read_table

MAX_LOG_BYTES = 256 * 2**20
MAX_SIGNALS = 30

Names = str | Sequence[str] | None

_SPREADSHEET_DAYS = (25569, 73050)  # the years 1970 to 2099


def load_log(
    source: Any,
    *,
    time: str | None = None,
    inputs: Names = None,
    outputs: Names = None,
    dt: float | None = None,
    decimal: str | None = None,
    input_before: Any = None,
) -> Log:
    """The log in a text file, or in a mapping from names to arrays. See ``identify``."""
    if dt is not None and time is not None:
        raise InputError("give the time column or dt, not both")
    dt = None if dt is None else number("dt", dt, above=0)
    mark = None if decimal is None else MARKS[choice("decimal mark", decimal, MARKS)]
    notes: list[str] = []
    if isinstance(source, str | os.PathLike):
        columns, places = _from_file(source, mark, notes)
    elif hasattr(source, "keys") and mark is None:
        columns, places = _from_arrays(source)
    else:
        raise InputError("a log is a file, or (with no decimal) a mapping from names to arrays")

    clock = _time_column(columns, time, required=dt is None)
    signals = {name: read for name, read in columns.items() if name != clock}
    u, y = _roles(signals, inputs, outputs, notes)
    if unused := [name for name in signals if name not in u + y and not name.isdigit()]:
        notes.append(f"Columns not used: {_listed(unused)}.")
    times = dt * np.arange(len(places)) if dt else _times(str(clock), columns[str(clock)](), notes)
    moves, responses = ({name: signals[name]() for name in side} for side in (u, y))
    log = sampled(times, moves, responses, places, notes)
    if not 1e-15 <= log.dt <= 1e15:
        raise InputError(
            "the sampling interval is beyond the limits of 1e-15 to 1e15; rescale time"
        )
    return _with_earlier_input(log, input_before)


Columns = dict[str, Callable[[], Matrix]]


def _from_file(path: Any, mark: str | None, notes: list[str]) -> tuple[Columns, Matrix]:
    """Columns are read on demand, so that text in one that is not used does no harm."""
    table = read_table(_text(path))
    table = {name: column for name, column in table.items() if column.text.strip() or role(name)}
    dates = [name for name in table if bare(name) in ("date", "datum")]
    clocks = [name for name in table if is_clock(table[name])]
    if dates and clocks and dates[0] not in clocks and table[clocks[0]].text[:3].count(":"):
        cells = zip(
            table.pop(dates[0]).text.split("\n"), table[clocks[0]].text.split("\n"), strict=True
        )
        stamps = "\n".join(f"{day} {hour}".strip() for day, hour in cells)
        table[clocks[0]] = replace(table[clocks[0]], text=stamps)
    numeric = [c for c in table.values() if not re.search(r"[^-+\d\s.,eE]", c.text[:1000])]
    mark = mark or decimal_mark(numeric)

    def reader(column: Column) -> Callable[[], Matrix]:
        def read() -> Matrix:
            if column.name not in clocks:
                return to_numbers(column, mark)
            notes.append("Times are read from a clock, so the model's unit of time is the second.")
            return to_seconds(column)

        return cache(read)

    return {name: reader(column) for name, column in table.items()}, next(
        iter(table.values())
    ).lines


def _text(path: Any) -> str:
    data = read_bytes(path, MAX_LOG_BYTES)
    if data.startswith((b"PK\x03", b"\xd0\xcf", b"MATLAB", b"\x1f\x8b", b"\x93NUMPY")):
        raise InputError(f"{path} is a workbook or a binary file; save the log as CSV")
    return decode(data)


def _from_arrays(source: Mapping[Any, Any]) -> tuple[Columns, Matrix]:
    """A two-dimensional ``u`` gives the columns u1, u2 and so on."""
    arrays: dict[str, Matrix] = {}
    for key in source.keys():  # noqa: SIM118 - a data frame is no Mapping, but has keys
        array = np.asarray(source[key]).squeeze()
        if array.ndim == 2:
            rows = array.T if len(array) > len(array.T) else array
            arrays |= {f"{key}{k + 1}": row for k, row in enumerate(rows)}
        else:
            arrays[str(key)] = array
    shapes = {array.shape for array in arrays.values()}
    if len(shapes) != 1 or len(min(shapes)) != 1:
        raise InputError("a log's columns must be arrays of one length")

    def reader(name: str, array: Matrix) -> Callable[[], Matrix]:
        def read() -> Matrix:
            if array.dtype.kind in "Mm":
                return (array - array[0]) / np.timedelta64(1, "s")
            if array.dtype.kind not in "fiub":
                raise InputError(f"column {name!r} must hold real numbers only")
            return np.where(np.isfinite(array), array, np.nan).astype(float)

        return read

    columns = {name: reader(name, array) for name, array in arrays.items()}
    return columns, np.arange(1, min(shapes)[0] + 1)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:20]) + ", ..." * (len(names) > 20)


def _named(word: object, columns: Columns) -> str:
    """The column that the user means by ``word``, in any letter case and with or without unit."""
    text = str(word).strip()
    for spelling in (str, str.casefold, bare):
        found = [name for name in columns if spelling(name) == spelling(text)]
        if len(found) == 1:
            return found[0]
    raise InputError(f"the log has no signal column {text!r:.60}; {suggestion(text, columns)}")


def _time_column(columns: Columns, time: str | None, required: bool) -> str | None:
    if time is not None:
        return _named(time, columns)
    found = [name for name in columns if role(name) == "time"]
    found = [name for name in found if bare(name) != "t"] or found  # T may be a temperature
    if not found and required:
        first = next(iter(columns))
        found = [first] if first.isdigit() and _rises(columns[first]()) else []
    if len(found) != 1 and required:
        raise InputError(
            f"cannot tell which of the columns {_listed(list(columns))} is the time; name it with "
            "--time, or give the sampling interval with --dt"
        )
    return found[0] if found else None


def _rises(signal: Matrix) -> bool:
    return bool(np.mean(np.diff(signal) > 0) > 0.95)


def _times(name: str, times: Matrix, notes: list[str]) -> Matrix:
    known = times[np.isfinite(times)]
    low, high = _SPREADSHEET_DAYS
    if len(known) > 1 and low < known[0] < high and np.median(np.abs(np.diff(known))) < 0.05:
        if re.search("dat[eu]|stamp", name.lower()):
            notes.append(f"{name!r} holds spreadsheet dates, so the unit of time is the second.")
            return np.round((times - np.floor(known.min())) * 86400, 3)
        notes.append(f"If {name!r} holds spreadsheet dates, the model's unit of time is the day.")
    return times


def _roles(
    signals: Columns, inputs: Names, outputs: Names, notes: list[str]
) -> tuple[list[str], list[str]]:
    given = [
        None if names is None else [_named(word, signals) for word in _words(names, signals)]
        for names in (inputs, outputs)
    ]
    spare = [name for name in signals if all(name not in (names or ()) for names in given)]
    u, y = (
        _by_name(spare, kind) if names is None else names
        for names, kind in zip(given, ("input", "output"), strict=True)
    )
    spare = [name for name in spare if name not in u + y]
    if not (u or y) and len(spare) == 2:
        u = [name for name in spare if _is_staircase(signals[name]())]
        u, spare = (u, [name for name in spare if name not in u]) if len(u) == 1 else ([], spare)
    if bool(u) != bool(y) and len(spare) == 1:
        u, y = u or spare, y or spare
        if given == [None, None]:
            notes.append(f"Taken as input: {_listed(u)}. Taken as output: {_listed(y)}.")
    if not (u and y):
        raise InputError(
            f"cannot tell the inputs from the outputs among the columns {_listed(list(signals))}; "
            "name them with --inputs and --outputs"
        )
    if len(set(u + y)) < len(u + y):
        raise InputError("a column is named twice among the inputs and outputs")
    if max(len(u), len(y)) > MAX_SIGNALS:
        raise InputError(f"the log has more inputs or outputs than the limit of {MAX_SIGNALS}")
    return u, y


def _words(names: Any, signals: Columns) -> list[Any]:
    if isinstance(names, str):
        return [names] if names in signals else names.split(",")
    return list(names) if isinstance(names, Sequence) else [names]


def _by_name(names: list[str], kind: str) -> list[str]:
    """Numbered columns go in the order of their numbers, and others in that of the file."""
    plain = [name for name in names if role(name, loosely=False) == kind]
    return sorted(plain, key=natural_order) or [name for name in names if role(name) == kind]


def _is_staircase(signal: Matrix) -> bool:
    return len(np.unique(signal)) <= 8 or bool(np.mean(np.diff(signal) != 0) < 0.02)


def _with_earlier_input(log: Log, levels: Any) -> Log:
    if levels is not None:
        before = as_array("input_before", levels).ravel()
        if len(before) not in (1, len(log.inputs)):
            raise InputError(
                f"input_before needs one level, or one for each of {_listed(log.inputs)}"
            )
        return replace(log, before=np.resize(before, len(log.inputs)))
    from_zero = np.all(np.abs(log.y[:3].mean(axis=0)) < 0.1 * np.ptp(log.y, axis=0))
    if len(log.inputs) == 1 and log.u[0, 0] and not np.ptp(log.u) and from_zero:
        note = (
            "The input is constant and the output starts from zero, so the input is taken to have "
            "stepped from zero at the first row; --input-before sets another level."
        )
        return replace(log, before=np.zeros(1), notes=(*log.notes, note))
    return log
