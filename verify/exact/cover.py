"""The check that the pieces of a proof cover a box.

Pieces arise only by cutting one in two, so they cover the box when none is left over. A proof
lists its tree in preorder: a cut is ``[axis, position]``, and anything else is a leaf's witness.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Generic, TypeVar

from lmisyn.verify.documents.fields import FormatError

Piece = TypeVar("Piece")
Cell = tuple[tuple[float, float], ...]


class Uncovered(FormatError):
    """The tree of a proof does not fit its box."""


class Cover(ABC, Generic[Piece]):
    """The pieces of a box that are still to be proved. The last of them is next."""

    def __init__(self, pieces: Iterable[Piece], axes: int) -> None:
        self.pending, self.axes = list(pieces), axes

    @abstractmethod
    def halves(self, piece: Piece, axis: int, position: Any) -> Sequence[Piece]:
        """Two parts that make up ``piece``, in the order in which a proof lists them."""

    def cut(self, axis: int, position: float) -> None:
        """Replace the next piece by its halves."""
        self.pending += reversed(self.halves(self.pending.pop(), axis, position))

    def leaves(self, tree: Iterable[Any]) -> Iterator[tuple[Piece, Any]]:
        """Each piece with its witness. Raises ``Uncovered`` unless they make up the box."""
        for node in tree:
            if not self.pending:
                raise Uncovered("a proof goes on after its tree has ended")
            if not (isinstance(node, list | tuple) and node and type(node[0]) is int):
                yield self.pending.pop(), node
            elif len(node) != 2:
                raise FormatError("a cut must be [axis, position]")
            elif not 0 <= node[0] < self.axes:
                raise Uncovered(f"a cut names an axis outside 0 to {self.axes - 1}")
            else:
                self.cut(*node)
        if self.pending:
            raise Uncovered("a proof ends before its tree does")


class Cells(Cover[Cell]):
    """Pieces that are boxes, lower half first. A cut outside its cell moves to the nearest face."""

    def __init__(self, box: Sequence[Sequence[float]]) -> None:
        super().__init__([tuple((float(low), float(high)) for low, high in box)], len(box))

    def halves(self, piece: Cell, axis: int, position: float) -> tuple[Cell, Cell]:
        (low, high), before, after = piece[axis], piece[:axis], piece[axis + 1 :]
        value = min(max(position, low), high)
        return (*before, (low, value), *after), (*before, (value, high), *after)
