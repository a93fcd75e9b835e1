"""The columns of a text file, a workbook, a workspace or a mapping."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.problems.io.matlab import is_mat, read_mat
from lmisyn.problems.io.npz import read_npz
from lmisyn.problems.io.text import decode, read_bytes

from .clock import is_clock, to_seconds
from .names import bare, role
from .numbers import decimal_mark, to_numbers
from .sampling import LEAST_ROWS
from .table import MAX_COLUMNS, Column, read_table
from .workbook import is_workbook, sheet_text

MAX_LOG_BYTES = 256 * 2**20

# Columns are read on demand, so that text in one that is not used does no harm.
Columns = dict[str, Callable[[], Matrix]]


class NamedArrays(Protocol):
    """A mapping or a data frame."""

    def keys(self) -> Collection[object]: ...

    def __getitem__(self, key: str, /) -> ArrayLike: ...


def from_file(
    path: str | os.PathLike[str], mark: str | None, wanted: Collection[str], notes: list[str]
) -> tuple[Columns, Matrix]:
    """The columns, and the line of each row. The ``wanted`` names help to find them."""
    data, suffix = read_bytes(path, MAX_LOG_BYTES), os.path.splitext(path)[1].lower()
    if is_workbook(data):
        return _from_text(sheet_text(data, notes), mark, notes)
    if suffix == ".npz":
        return _from_workspace(read_npz(data), wanted)
    if is_mat(data) or suffix == ".mat":
        return _from_workspace(read_mat(data), wanted)
    if data.startswith((b"PK\x03", b"\xd0\xcf", b"\x1f\x8b", b"\x93NUMPY")):
        raise InputError(f"{path} is a binary file of another kind; save the log as CSV or .xlsx")
    text = decode(data)
    del data  # a long log is large
    return _from_text(text, mark, notes)


def from_arrays(source: NamedArrays) -> tuple[Columns, Matrix]:
    """A two-dimensional ``u`` gives the columns u1, u2 and so on."""
    named = (_split(str(key), source[key]) for key in source.keys())  # type: ignore[index]  # noqa: SIM118
    arrays = {name: array for columns in named for name, array in columns.items()}
    shapes = {array.shape for array in arrays.values()}
    if len(shapes) != 1 or len(min(shapes)) != 1:
        raise InputError("a log's columns must be arrays of one length")
    columns: Columns = {name: partial(_real, name, array) for name, array in arrays.items()}
    return columns, np.arange(1, min(shapes)[0] + 1)


def _from_text(text: str, mark: str | None, notes: list[str]) -> tuple[Columns, Matrix]:
    table = read_table(text, notes)
    table = {name: column for name, column in table.items() if column.text.strip() or role(name)}
    dates = [name for name in table if bare(name) in ("date", "datum")]
    clocks = [name for name in table if is_clock(table[name])]
    hours = [name for name in clocks if ":" in table[name].text[:3]]
    if dates and hours and dates[0] != hours[0]:
        days = re.sub(r"(?m)[ T]00:00:00$", "", table.pop(dates[0]).text)  # a workbook adds that
        cells = zip(days.split("\n"), table[hours[0]].text.split("\n"), strict=True)
        stamps = "\n".join(hour and f"{day} {hour}".strip() for day, hour in cells)
        table[hours[0]] = replace(table[hours[0]], text=stamps)
    numeric = [c for c in table.values() if not re.search(r"[^-+\d\s.,eE]", c.text[:1000])]
    mark = mark or decimal_mark(numeric)

    def read(column: Column) -> Matrix:
        if column.name not in clocks:
            return to_numbers(column, mark)
        seconds = to_seconds(column)
        notes.append("Times are read from a clock, so the model's unit of time is the second.")
        return seconds

    columns: Columns = {name: cache(partial(read, column)) for name, column in table.items()}
    return columns, next(iter(table.values())).lines


def _from_workspace(
    variables: Mapping[str, object], wanted: Collection[str]
) -> tuple[Columns, Matrix]:
    """The vectors of one length: that which has most of the ``wanted`` or the telling names."""
    found = dict(_long_arrays(variables))
    leaves = [path.rpartition(".")[2] for path in found]
    lengths = [max(array.shape) for array in found.values()]
    groups: defaultdict[int, dict[str, Matrix]] = defaultdict(dict)
    for leaf, (path, array) in zip(leaves, found.items(), strict=True):
        name = path if leaves.count(leaf) > 1 or path in wanted else leaf
        is_table = not role(name) and lengths.count(max(array.shape)) == 1  # with no header
        groups[max(array.shape)] |= _split("" if is_table else name, array)
    if not groups:
        raise InputError(
            f"the file has no vectors of {LEAST_ROWS} or more numbers. Save the time, inputs and "
            "outputs as plain vectors, not as an iddata, table or timeseries object"
        )

    def rank(group: Mapping[str, Matrix]) -> tuple[int, int, bool]:
        roles = {role(name) for name in group} - {None}
        return len(group.keys() & wanted), len(roles), len(group) > 1

    best, *others = sorted(groups.values(), key=rank, reverse=True)
    if others and rank(others[0]) == rank(best):
        raise InputError(
            f"{min(best)!r:.40} and {min(others[0])!r:.40} differ in length, and either may be "
            "part of the log; name its vectors with --inputs and --outputs"
        )
    return from_arrays(best)


def _long_arrays(variables: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, Matrix]]:
    """The vectors and tall or wide matrices, those within structs included."""
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _long_arrays(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.ndim < 3 and value.size:
            rows = max(value.shape)
            if rows >= LEAST_ROWS and value.size // rows < min(rows, MAX_COLUMNS):
                yield prefix + name, value


def _split(name: str, values: ArrayLike) -> dict[str, Matrix]:
    array = np.asarray(values).squeeze()
    if array.ndim != 2:
        return {name: array}
    rows = array.T if len(array) > len(array.T) else array
    return {f"{name}{k + 1}": row for k, row in enumerate(rows)}


def _real(name: str, array: Matrix) -> Matrix:
    if array.dtype.kind in "Mm":
        return (array - array[0]) / np.timedelta64(1, "s")
    if array.dtype.kind not in "fiub":
        raise InputError(f"column {name!r} must hold real numbers only")
    return np.where(np.isfinite(array), array, np.nan).astype(float)
