"""The generalised plant."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmisyn.problems.arrays import Matrix, as_array
from lmisyn.problems.errors import InputError, number, suggestion

# What the rows and columns of each block count.
_SHAPES = {
    "A": ("states", "states"),
    "B1": ("states", "disturbances"),
    "B2": ("states", "controls"),
    "C1": ("performance outputs", "states"),
    "C2": ("measurements", "states"),
    "D11": ("performance outputs", "disturbances"),
    "D12": ("performance outputs", "controls"),
    "D21": ("measurements", "disturbances"),
    "D22": ("measurements", "controls"),
}
_SHORT_NAMES = {"B": "B2", "C": "C2", "D": "D22"}
KEYS = (*_SHAPES, *_SHORT_NAMES, "E", "dt")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Plant:
    """An immutable generalised plant, continuous or sampled every ``dt``::

        E x' = A x  + B1 w  + B2 u
           z = C1 x + D11 w + D12 u
           y = C2 x + D21 w + D22 u

    ``B``, ``C`` and ``D`` mean ``B2``, ``C2`` and ``D22``. Missing blocks are zero, and a missing
    ``E`` is the identity.
    """

    A: Matrix
    B1: Matrix
    B2: Matrix
    C1: Matrix
    C2: Matrix
    D11: Matrix
    D12: Matrix
    D21: Matrix
    D22: Matrix
    E: Matrix | None
    dt: float | None

    def __init__(
        self, A: Any = None, B: Any = None, C: Any = None, D: Any = None, **blocks: Any
    ) -> None:
        given = _long_names({"A": A, "B": B, "C": C, "D": D, **blocks})
        dt = number("dt", given.pop("dt", 0), at_least=0)
        for name, block in _fit_together(given).items():
            block.flags.writeable = False
            object.__setattr__(self, name, block)
        if "E" not in given or np.array_equal(self.E, np.eye(self.states)):  # type: ignore[arg-type]
            object.__setattr__(self, "E", None)
        object.__setattr__(self, "dt", dt or None)

    @property
    def states(self) -> int:
        """The size of x."""
        return self.A.shape[0]

    @property
    def ncon(self) -> int:
        """The size of u."""
        return self.B2.shape[1]

    @property
    def nmeas(self) -> int:
        """The size of y."""
        return self.C2.shape[0]

    def to_dict(self) -> dict[str, Any]:
        """The plant as in a plant file. Empty blocks and zero D blocks are left out."""
        data: dict[str, Any] = {}
        for name in (*_SHAPES, "E"):
            block = getattr(self, name)
            if block is not None and block.size and (name[0] != "D" or block.any()):
                data[name] = block.tolist()
        return data if self.dt is None else {**data, "dt": self.dt}

    def replace(self, **changes: Any) -> "Plant":
        """A copy with some blocks changed."""
        kept = {name: getattr(self, name) for name in (*_SHAPES, "E", "dt")}
        return Plant(**{**kept, **{_SHORT_NAMES.get(k, k): v for k, v in changes.items()}})

    def __repr__(self) -> str:
        time = "continuous" if self.dt is None else f"dt={self.dt:g}"
        return (
            f"Plant({self.states} states, {self.ncon} controls, {self.nmeas} measurements, {time})"
        )


def _long_names(blocks: Mapping[str, Any]) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for key, value in blocks.items():
        if key not in KEYS:
            raise InputError(f"unknown plant key {key!r:.60}; {suggestion(key, KEYS)}")
        name = _SHORT_NAMES.get(key, key)
        if value is not None:
            if name in given:
                raise InputError(f"{name[0]} and {name} name the same matrix; give only one")
            given[name] = value
    for name in ("A", "B2", "C2"):
        if name not in given:
            raise InputError(f"the plant has no {_as_given(name)}")
    return given


def _as_given(name: str) -> str:
    """A block's name for a message, in both spellings if it has two."""
    return f"{name} (or {name[0]})" if name in _SHORT_NAMES.values() else name


def _fit_together(given: Mapping[str, Any]) -> dict[str, Matrix]:
    """Check every block against the sizes that earlier blocks set, and fill in the zero ones."""
    shapes = {**_SHAPES, "E": _SHAPES["A"]}
    sizes: dict[str, tuple[int, str]] = {}
    blocks: dict[str, Matrix] = {}
    for name, counts in shapes.items():
        if name not in given:
            continue
        array = as_array(_as_given(name), given[name])
        if not array.size and name in ("A", "B2", "C2"):
            raise InputError(f"{_as_given(name)} is empty")
        if not array.size or (name[0] == "D" and array.size == 1 and not array.any()):
            continue  # as in MATLAB, D = 0 stands for zeros of any size
        block = np.atleast_2d(array)
        if name == "A" and block.shape[0] != block.shape[1]:
            raise InputError(f"A must be square, but is {block.shape[0]} x {block.shape[1]}")
        rows, columns = (sizes.get(count, (None, ""))[0] for count in counts)
        if array.ndim == 1 and (rows == array.size or (rows is None and columns == 1)):
            block = block.T
        for size, count, side in zip(block.shape, counts, ("rows", "columns"), strict=True):
            expected, source = sizes.setdefault(count, (size, name))
            if size != expected:
                raise InputError(
                    f"{_as_given(name)} has {size} {side}, "
                    f"but {_as_given(source)} gives {expected} {count}"
                )
        blocks[name] = block
    for name, counts in _SHAPES.items():
        blocks.setdefault(name, np.zeros([sizes.get(count, (0, ""))[0] for count in counts]))
    return blocks
