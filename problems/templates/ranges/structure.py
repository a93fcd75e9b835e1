"""Which entries of Kp, Ki and Kd are parameters, and their names (3.6), (3.8)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError, choice, integer

ControllerType = Literal["p", "pi", "pd", "pid"]
Sharing = Literal["common", "shared", "diagonal", "full"]
Pattern = list[list[str | None]]

GAINS = get_args(Sharing)


@dataclass(frozen=True)
class GainPattern:
    """For each of Kp, Ki and Kd that is present, the name of the parameter in each entry."""

    patterns: dict[str, Pattern]

    @classmethod
    def of(cls, controller: str, gains: object, controls: int, measurements: int) -> "GainPattern":
        """``gains`` is one of ``GAINS``, or the sizes of groups of loops that share gains."""
        labels = _labels(gains, controls, measurements)
        patterns = {}
        for term in choice("controller", controller, get_args(ControllerType)):
            stem = "k" if isinstance(gains, str) and gains == "common" else f"k{term}"
            patterns[f"K{term}"] = [
                [None if x is None else stem + x for x in row] for row in labels
            ]
        return cls(patterns)

    @property
    def names(self) -> list[str]:
        """The parameters in order: those of Kp, then Ki, then Kd, each row by row."""
        entries = (name for pattern in self.patterns.values() for row in pattern for name in row)
        return [name for name in dict.fromkeys(entries) if name is not None]

    def mask(self, name: str) -> Matrix:
        """The derivative of [Kp, Ki, Kd] with respect to one parameter."""
        return np.hstack([np.array(p, dtype=object) == name for p in self.patterns.values()]) * 1.0


def _labels(gains: object, controls: int, measurements: int) -> Pattern:
    """What follows the term's name in each entry."""
    if isinstance(gains, str):
        choice("gains", gains, GAINS)
    elif not isinstance(gains, Sequence):
        raise InputError(f"gains must be one of {', '.join(GAINS)}, or a list of group sizes")
    if gains == "full":
        joint = "_" if max(controls, measurements) > 9 else ""
        return [[f"{i + 1}{joint}{j + 1}" for j in range(measurements)] for i in range(controls)]
    if controls != measurements:
        raise InputError(
            f"the plant has {controls} controls and {measurements} measurements; "
            "only full gains fit a plant that is not square"
        )
    if isinstance(gains, str):
        gains = [1] * controls if gains == "diagonal" else [controls]
    sizes = [integer("each group size", size, at_least=1) for size in gains]
    if sum(sizes) != controls:
        raise InputError(f"the groups hold {sum(sizes)} loops, but the plant has {controls}")
    groups = [str(g + 1) * (len(sizes) > 1) for g, size in enumerate(sizes) for _ in range(size)]
    return [[group if i == j else None for j in range(controls)] for i, group in enumerate(groups)]
