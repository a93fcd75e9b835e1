"""Check the options of ``ranges`` that refer to gains by name or by position."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError, choice
from lmisyn.problems.options import as_list, as_number, as_range


def _one_each(option: str, value: Any, names: Sequence[str]) -> list[Any]:
    items = as_list(option, value)
    if len(items) != len(names):
        raise InputError(
            f"{option} needs one entry for each of {', '.join(names)}, but has {len(items)}; "
            "the options controller, gains and common decide which gains there are"
        )
    return items


def read_box(box: Any, names: Sequence[str]) -> Matrix:
    """A row [low, high] for each gain, from pairs or the text LO:HI,LO:HI,..."""
    pairs = zip(names, _one_each("box", box, names), strict=True)
    return np.array([as_range(name, item) for name, item in pairs])


def read_point(nominal: Any, names: Sequence[str]) -> Matrix:
    """A value for each gain."""
    pairs = zip(names, _one_each("nominal", nominal, names), strict=True)
    return np.array([as_number(f"the nominal {name}", value) for name, value in pairs])


def read_names(option: str, value: Any, names: Sequence[str]) -> list[int]:
    """The places in ``names`` of the gains listed."""
    listed = [choice(f"gain in {option}", item, names) for item in as_list(option, value)]
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"{option} must name at least one gain, and none twice")
    return [names.index(name) for name in listed]


def read_corner(shift: Any, names: Sequence[str]) -> list[int]:
    """0 for each "low" and 1 for each "high"."""
    sides = ("low", "high")
    return [sides.index(choice("side", item, sides)) for item in _one_each("shift", shift, names)]
