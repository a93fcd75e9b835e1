"""A box cut into cells, as certificates store it."""

from collections.abc import Iterator, Mapping
from typing import Any

from lmisyn.verify.documents.fields import FormatError, scalar

Cell = tuple[tuple[float, float], ...]


def halves(cell: Cell, axis: int, value: float) -> tuple[Cell, Cell]:
    """The parts of ``cell`` below and above ``value`` along ``axis``."""
    (low, high), before, after = cell[axis], cell[:axis], cell[axis + 1 :]
    return (*before, (low, value), *after), (*before, (value, high), *after)


def leaves(root: Cell, nodes: list[Any]) -> Iterator[tuple[Cell, Any]]:
    """The cells that cover ``root``, each with its witness.

    ``nodes`` is a binary tree in preorder, lower half first: a cut is ``[axis, value]``, and a
    leaf is its witness or null. A cut outside its cell moves to the nearest face.
    """
    pending = [root]
    for node in nodes:
        if not pending:
            raise FormatError("'cells' goes on after its tree has ended")
        cell = pending.pop()
        if node is None or isinstance(node, Mapping):
            yield cell, node
            continue
        if not (isinstance(node, list) and len(node) == 2 and type(node[0]) is int):
            raise FormatError("a cut in 'cells' must be [axis, value]")
        axis, value = node[0], scalar(node[1], "the value of a cut")
        if not 0 <= axis < len(cell):
            raise FormatError(f"a cut in 'cells' names an axis outside 0 to {len(cell) - 1}")
        pending += reversed(halves(cell, axis, min(max(value, cell[axis][0]), cell[axis][1])))
    if pending:
        raise FormatError("'cells' ends before its tree does")
