"""Check the options of ``ranges`` that refer to gains by name or by position."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.iterative.regions.gains.growing import Preferences
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError, choice, number
from lmisyn.problems.options import as_list, as_number, as_range

Names = str | Sequence[str]
BoxLike = str | Sequence[str | Sequence[float | None]] | Matrix

_RELAX = 0.5


def _one_each(option: str, value: object, names: Sequence[str]) -> list[object]:
    items = as_list(option, value)
    if len(items) != len(names):
        raise InputError(
            f"{option} needs one entry for each of {', '.join(names)}, but has {len(items)}; "
            "the options controller, gains and common decide which gains there are"
        )
    return items


def read_box(box: BoxLike, names: Sequence[str]) -> Matrix:
    """A row [low, high] for each gain, from pairs or the text LO:HI,LO:HI,..."""
    pairs = zip(names, _one_each("box", box, names), strict=True)
    return np.array([as_range(name, item) for name, item in pairs])


def read_point(nominal: ArrayLike, names: Sequence[str]) -> Matrix:
    """A value for each gain."""
    pairs = zip(names, _one_each("nominal", nominal, names), strict=True)
    return np.array([as_number(f"the nominal {name}", value) for name, value in pairs])


def _places(option: str, value: Names, names: Sequence[str]) -> list[int]:
    """The places in ``names`` of the gains listed."""
    listed = [choice(f"gain in {option}", item, names) for item in as_list(option, value)]
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"{option} must name at least one gain, and none twice")
    return [names.index(name) for name in listed]


def read_preferences(
    names: Sequence[str],
    vary: Names | None,
    priority: Names | None,
    relax: float | None,
    shift: Names | None,
    max_gain: float | None,
) -> tuple[list[int], Preferences]:
    """The gains that vary, and how to grow their box."""
    varying = sorted(_places("vary", names if vary is None else vary, names))
    moving, sides, corner = [names[index] for index in varying], ("low", "high"), None
    first = [] if priority is None else _places("priority", priority, moving)
    if shift is not None:
        corner = [sides.index(choice("side", s, sides)) for s in _one_each("shift", shift, moving)]
    if (relax := number("relax", _RELAX if relax is None else relax, above=0)) > 1:
        raise InputError(f"relax must be at most 1, not {relax:g}")
    max_gain = None if max_gain is None else number("max_gain", max_gain, above=0)
    order = list(dict.fromkeys([*first, *range(len(varying))]))
    return varying, Preferences(order, relax, corner, max_gain)
