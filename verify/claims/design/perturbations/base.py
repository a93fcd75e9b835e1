"""What the checker knows about one kind of perturbation of a design's loop."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from lmisyn.verify.documents.design import Claim, DesignDocument
from lmisyn.verify.documents.design_problem import Blocks
from lmisyn.verify.documents.fields import FormatError
from lmisyn.verify.exact.closed_loop import Interconnection
from lmisyn.verify.exact.delays.functionals import MAX_SIDE
from lmisyn.verify.exact.delays.krasovskii import Shapes, Variables
from lmisyn.verify.exact.matrix import AnyMatrix, Exact, Reading

_MOST_CORNERS = 64

Lift = Callable[[Exact], AnyMatrix]  # to the kind of matrix that the variables are


class Conditions(NamedTuple):
    """The ``shapes`` of a witness, and the matrices, linear in it, that it must make positive."""

    shapes: Shapes
    positive: Callable[[Variables, Lift], Iterable[AnyMatrix]]


@dataclass(frozen=True)
class PerturbationClaim(ABC):
    """``claim`` of ``document``. Its ``level`` is that of a gain, if it bounds one."""

    document: DesignDocument
    claim: Claim
    level: float | None

    @abstractmethod
    def conditions(self, link: Interconnection, plant: Blocks, read: Reading) -> Conditions:
        """What proves the claim for the loop around ``plant``. Raises ``IllPosed``."""

    @abstractmethod
    def words(self) -> str:
        """The perturbations that are covered, to follow "stays stable"."""


def require_small(side: int, corners: int) -> None:
    if side > 2 * MAX_SIDE or corners > _MOST_CORNERS:
        raise FormatError(f"a claim is limited to {_MOST_CORNERS} corners, of side {2 * MAX_SIDE}")


def in_words(ends: Iterable[tuple[float, float]]) -> str:
    """A box, with every digit that was typed."""
    return " x ".join(
        "[{}, {}]".format(*(repr(e).removesuffix(".0") for e in pair)) for pair in ends
    )
