"""Cut a box into pieces until each has a witness."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple

from lmisyn.iterative.budget import Budget
from lmisyn.verify.exact.cover import Cover, Piece

Tree = list[object]  # cuts and witnesses in preorder, as a certificate stores them


class Leaf(NamedTuple):
    """The piece is proved, by a witness of plain JSON data."""

    witness: object = None


class Cut(NamedTuple):
    """The piece is to be cut. Its ``Cover`` says what the position means."""

    axis: int
    position: float


@dataclass(frozen=True)
class Stuck(Generic[Piece]):
    """The piece at which a proof stopped. If ``exhausted``, more time or nodes might have done."""

    piece: Piece
    exhausted: bool


def split(
    cover: Cover[Piece],
    examine: Callable[[Piece, int], Leaf | Cut | None],
    budget: Budget,
    most_nodes: float,
) -> Tree | Stuck[Piece]:
    """Work through ``cover``, depth first.

    ``examine(piece, depth)`` proves a piece, asks for a cut, or gives up with None.
    """
    tree: Tree = []
    depths = [0] * len(cover.pending)
    while cover.pending:
        piece, depth = cover.pending[-1], depths.pop()
        step = examine(piece, depth)
        if isinstance(step, Leaf):
            cover.pending.pop()
            tree.append(step.witness)
            continue
        exhausted = budget.spent or len(tree) + len(cover.pending) + 2 > most_nodes
        if step is None or exhausted:
            return Stuck(piece, exhausted)
        cover.cut(*step)
        tree.append(list(step))
        depths += [depth + 1] * 2
    return tree
