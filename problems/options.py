"""Options that hold several values, given as Python objects or as a command line's text."""

import math
from collections.abc import Collection, Iterable, Mapping, Set
from numbers import Real
from typing import Any

import numpy as np

from .errors import InputError, integer, number, suggestion

LABELS = ("name", "description", "comment")  # keys that are for people


def as_list(option: str, value: object) -> list[Any]:
    """The items of a list or of text with commas; a number is a list of one."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")]
    if isinstance(value, Real):
        return [value]
    if not isinstance(value, Iterable):
        raise InputError(f"{option} must be a list, not {value!r:.60}")
    return list(value)


def as_number(label: str, value: object, infinity: float | None = None) -> float:
    """A finite number or its text; for an end of a range, also None, blank or ``infinity``."""
    if isinstance(value, str):
        try:
            value = float(value) if value.strip() else None
        except ValueError:
            raise InputError(f"{label} must be a number, not {value!r:.60}") from None
    if infinity is not None and (value is None or (isinstance(value, float) and value == infinity)):
        return infinity
    return number(label, value)


def as_range(name: str, value: object) -> tuple[float, float]:
    """(low, high) from a pair or the text LO:HI. An end that is None or blank is unlimited."""
    ends = value.split(":") if isinstance(value, str) else as_list("each range", value)
    if len(ends) != 2:
        raise InputError(f"the range of {name} must have the form LO:HI, not {value!r:.60}")
    low = as_number(f"the lower end of {name}", ends[0], -math.inf)
    high = as_number(f"the upper end of {name}", ends[1], math.inf)
    if low > high:
        raise InputError(f"the range of {name} is empty: {low:g} is above {high:g}")
    return low, high


def as_pairing(value: object, outputs: int, inputs: int) -> list[int]:
    """The input for each output, counted from 0, with none used twice."""
    listed = [] if isinstance(value, Mapping | Set) else as_list("pairing", value)
    chosen = [integer("each entry of pairing", k, at_most=inputs - 1) for k in listed]
    if not len(chosen) == len(set(chosen)) == outputs:
        raise InputError(
            f"pairing must give {outputs} different inputs, counted from 0, not {value!r:.80}"
        )
    return chosen


def match_keys(data: Mapping[str, Any], known: Collection[str], what: str) -> dict[str, Any]:
    """``data`` with its keys spelled as in ``known``, whatever their case, and without labels."""
    spellings = {key.lower(): key for key in known}
    matched: dict[str, Any] = {}
    for key, value in data.items():
        word = str(key).strip().lower()
        name = key if key in known else spellings.get(word)
        if name is None and word in LABELS:
            continue
        if name is None:
            raise InputError(f"unknown {what} key {key!r:.60}; {suggestion(key, known)}")
        if name in matched:
            raise InputError(f"the {what} key {name!r} is given twice, in different spellings")
        matched[name] = value
    return matched
