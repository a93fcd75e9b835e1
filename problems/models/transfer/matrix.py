"""The transfer matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError, integer
from lmisyn.problems.models.plant import Plant

from .element import Element
from .grammar import MAX_DEGREE
from .realisation import minimal_realisation, transfer_functions

MAX_SIDE = 100
MAX_PADE_ORDER = 20


@dataclass(frozen=True, init=False, repr=False)
class TransferMatrix:
    """An immutable matrix of proper transfer functions in s, each with its own delay.

    ``G`` is a list of rows, one for each output; a lone element or row will do too. An element is
    text such as ``"12.8 e^(-s)/(16.7s+1)"``, a number, or
    ``{"num": [12.8], "den": [16.7, 1], "delay": 1}`` with the highest power first.

    >>> TransferMatrix([["2 e^(-3s)/(5s+1)", 0]]).dc_gain
    array([[2., 0.]])
    """

    elements: tuple[tuple[Element, ...], ...]

    def __init__(self, G: Any) -> None:
        rows = _rows(G.elements if isinstance(G, TransferMatrix) else G)
        elements = tuple(
            tuple(_element(item, i, j) for j, item in enumerate(row)) for i, row in enumerate(rows)
        )
        object.__setattr__(self, "elements", elements)

    @classmethod
    def from_plant(cls, plant: Plant) -> "TransferMatrix":
        """The transfer matrix from u to y of a continuous plant without E."""
        if plant.dt is not None or plant.E is not None or plant.states > MAX_DEGREE:
            raise InputError(
                f"this needs a continuous plant without E, of up to {MAX_DEGREE} states"
            )
        return cls(transfer_functions(plant.A, plant.B2, plant.C2, plant.D22))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and inputs."""
        return len(self.elements), len(self.elements[0])

    @property
    def delays(self) -> Matrix:
        """The delay of each element."""
        return np.array([[g.delay for g in row] for row in self.elements])

    @property
    def has_delays(self) -> bool:
        """Whether any element has a delay."""
        return bool(self.delays.any())

    @property
    def dc_gain(self) -> Matrix:
        """G(0), with signed infinity for an integrating element."""
        return np.array([[g.dc_gain for g in row] for row in self.elements])

    def __getitem__(self, place: tuple[int, int]) -> Element:
        return self.elements[place[0]][place[1]]

    def __call__(self, s: Any) -> Matrix:
        """G at the complex points ``s``, with shape ``(*s.shape, outputs, inputs)``."""
        s = np.asarray(s, dtype=complex)
        return np.moveaxis(
            np.array([[g(s) for g in row] for row in self.elements]), (0, 1), (-2, -1)
        )

    def frequency_response(self, frequencies: Any) -> Matrix:
        """G(jω) with the exact delays, for ω in radians per unit of time."""
        return self(1j * np.asarray(frequencies, dtype=float))

    def realise(self, pade_order: int | None = None) -> Plant:
        """A minimal state-space model. Delays need ``pade_order``, that of their approximants."""
        order = 0
        if pade_order is not None:
            order = integer("pade_order", pade_order, at_least=1, at_most=MAX_PADE_ORDER)
        elif self.has_delays:
            raise InputError("a plant with delays has no state-space model; give pade_order")
        A, B, C, D = minimal_realisation([[g.pade(order) for g in row] for row in self.elements])
        if not len(A):
            raise InputError("the transfer matrix is a constant gain, so it has no states")
        return Plant(A, B, C, D)

    def to_dict(self) -> dict[str, Any]:
        """The plant as in a plant file, by coefficients."""
        return {"G": [[g.to_dict() for g in row] for row in self.elements]}

    def __repr__(self) -> str:
        return f"TransferMatrix({[[str(g) for g in row] for row in self.elements]})"


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _rows(G: Any) -> Any:
    rows = G if _is_list(G) else [G]
    if not any(_is_list(row) for row in rows):
        rows = [rows]
    if not all(_is_list(row) for row in rows) or len({len(row) for row in rows}) > 1:
        raise InputError("G has rows of different lengths")
    if not len(rows[0]):
        raise InputError("G is empty")
    if max(len(rows), len(rows[0])) > MAX_SIDE:
        raise InputError(f"G has more rows or columns than the limit of {MAX_SIDE}")
    return rows


def _element(source: Any, row: int, column: int) -> Element:
    try:
        return Element.read(source)
    except InputError as error:
        text = f" = {source[:60]!r}{'...' * (len(source) > 60)}" if isinstance(source, str) else ""
        raise InputError(f"G[{row}][{column}]{text}: {error}") from None
