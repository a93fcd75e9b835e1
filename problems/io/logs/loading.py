"""A log from a file or from named arrays: which column is what."""

import os
import re
from collections.abc import Container, Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.problems.arrays import Matrix, as_array
from lmisyn.problems.errors import InputError, choice, number, suggestion
from lmisyn.problems.models.log import Log

from .names import bare, is_actuator, is_set_point, natural_order, role, valves
from .numbers import MARKS
from .sampling import sampled
from .sources import Columns, NamedArrays, from_arrays, from_file

MAX_SIGNALS = 30

LogLike = str | os.PathLike[str] | NamedArrays
Names = str | Sequence[str] | None

_SPREADSHEET_DAYS = (25569, 73050)  # the years 1970 to 2099


def load_log(
    source: LogLike,
    *,
    time: str | None = None,
    inputs: Names = None,
    outputs: Names = None,
    dt: float | None = None,
    decimal: str | None = None,
    input_before: ArrayLike | None = None,
) -> Log:
    """The log in a file, or in a mapping from names to arrays. See ``identify``."""
    if dt is not None and time is not None:
        raise InputError("give the time column or dt, not both")
    dt = None if dt is None else number("dt", dt, above=0)
    mark = None if decimal is None else MARKS[choice("decimal mark", decimal, MARKS)]
    notes: list[str] = []
    if isinstance(source, str | os.PathLike):
        wanted = [str(word).strip() for names in (time, inputs, outputs) for word in _words(names)]
        columns, places = from_file(source, mark, wanted, notes)
    elif hasattr(source, "keys") and mark is None:
        columns, places = from_arrays(source)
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
    if len(found) > 1:  # T may be a temperature
        found = [n for n in found if bare(n) != "t"] or [n for n in found if n[0] == "t"] or found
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
    guessed, faults = False, list[str]()
    given = [
        None if names is None else [_named(word, signals) for word in _words(names, signals)]
        for names in (inputs, outputs)
    ]
    spare = [name for name in signals if all(name not in (names or ()) for names in given)]
    u, y = (
        _by_name(spare, kind) if names is None else names
        for names, kind in zip(given, ("input", "output"), strict=True)
    )
    if not u and inputs is None:
        u = [name for name in valves(signals) if name in spare]
        y = [name for name in y if name not in u]
        guessed = bool(u)
    spare = _candidates({n: signals[n] for n in spare if n not in u + y}, (not u) + (not y), faults)
    if not (u or y) and len(spare) == 2:
        stairs = [name for name in spare if _is_staircase(signals[name]())]
        u = next((n for n in (stairs, list(filter(is_actuator, spare))) if len(n) == 1), [])
        spare = [name for name in spare if name not in u]
    if bool(u) != bool(y) and len(spare) == 1:
        u, y, guessed = u or spare, y or spare, True
    if guessed:
        notes.append(f"Taken as input: {_listed(u)}. Taken as output: {_listed(y)}.")
    if not (u and y):
        raise InputError(
            f"cannot tell the inputs from the outputs among the columns {_listed(list(signals))}; "
            f"name them with --inputs and --outputs{''.join(faults[:2])}"
        )
    if len(set(u + y)) < len(u + y):
        raise InputError("a column is named twice among the inputs and outputs")
    if max(len(u), len(y)) > MAX_SIGNALS:
        raise InputError(f"the log has more inputs or outputs than the limit of {MAX_SIGNALS}")
    return u, y


def _candidates(spare: Columns, needed: int, faults: list[str]) -> list[str]:
    """The ``spare`` columns; if too many, less remarks, constants, counters and set points."""

    def is_signal(name: str) -> bool:
        try:
            values = spare[name]()
        except InputError as error:
            faults.append(f" ({error})")
            return False
        steps = np.diff(values[np.isfinite(values)])
        return bool(steps.any() and (steps != 1).any()) and not is_set_point(name)

    return list(filter(is_signal, spare) if 0 < needed < len(spare) else spare)


def _words(names: Names, whole: Container[str] = ()) -> list[str]:
    """The names in a list, or in a text with commas that is not itself among the ``whole``."""
    if isinstance(names, str):
        return [names] if names in whole else names.split(",")
    return list(names) if isinstance(names, Iterable) else [str(names)] * (names is not None)


def _by_name(names: list[str], kind: str) -> list[str]:
    """Numbered columns go in the order of their numbers, and others in that of the file."""
    plain = [name for name in names if role(name, loosely=False) == kind]
    return sorted(plain, key=natural_order) or [name for name in names if role(name) == kind]


def _is_staircase(signal: Matrix) -> bool:
    return len(np.unique(signal)) <= 8 or bool(np.mean(np.diff(signal) != 0) < 0.02)


def _with_earlier_input(log: Log, levels: ArrayLike | None) -> Log:
    if levels is not None:
        before = as_array("input_before", levels).ravel()
        if len(before) not in (1, len(log.inputs)):
            raise InputError(
                f"input_before needs one level, or one for each of {_listed(log.inputs)}"
            )
        return replace(log, before=np.resize(before, len(log.inputs)), before_known=True)
    from_zero = np.all(np.abs(log.y[:3].mean(axis=0)) < 0.1 * np.ptp(log.y, axis=0))
    if len(log.inputs) == 1 and log.u[0, 0] and (log.u == log.before).all() and from_zero:
        note = (
            "The input is constant and the output starts from zero, so the input is taken to have "
            "stepped from zero at the first row; --input-before sets another level."
        )
        return replace(log, before=np.zeros(1), before_known=True, notes=(*log.notes, note))
    return log
