"""What delays, gain ranges and sectors share: each closes a channel p = Δ q of its own."""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.problems.arrays import Matrix, as_matrix, per_channel
from lmisyn.problems.errors import InputError
from lmisyn.problems.models.delay_system import DelayedTerms
from lmisyn.problems.models.plant import Plant

from .base import Expression, Inequality, Template

_MOST_VARIABLES, _MOST_SIDE = 1400, 80  # what a step can solve, and what ``verify`` will check


class Channel(NamedTuple):
    """p enters (x', z, y) through the columns ``into``, and q = ``out`` (x, u)."""

    into: Matrix
    out: Matrix

    @classmethod
    def of_controls(cls, plant: Plant) -> Self:
        """p is added to u on its way to the plant, and q is u."""
        into = np.vstack([plant.B2, plant.D12, plant.D22])
        return cls(into, np.eye(plant.ncon, plant.states + plant.ncon, plant.states))

    def added_to(self, plant: Plant) -> Plant:
        """The plant with p after w, and q after z."""
        n, (nz, nw), size = plant.states, plant.D11.shape, len(self.out)
        B, Dz, Dy = np.vsplit(self.into, [n, n + nz])
        return plant.replace(
            B1=np.hstack([plant.B1, B]),
            C1=np.vstack([plant.C1, self.out[:, :n]]),
            D11=np.block([[plant.D11, Dz], [np.zeros((size, nw + size))]]),
            D12=np.vstack([plant.D12, self.out[:, n:]]),
            D21=np.hstack([plant.D21, Dy]),
        )


@dataclass(frozen=True)
class Perturbation(Template):
    """Stability under every Δ of some kind. ``verify`` knows it by ``name``, and proves it itself.

    In the units of a search, p = ``_unit`` Δ q.
    """

    name: ClassVar[str]
    _unit: float = field(default=1.0, init=False, repr=False)

    @abstractmethod
    def _opened(self, plant: Plant, terms: DelayedTerms | None) -> tuple[Plant, Self]:
        """The plant with the channel among its w and z, and the template that selects it."""

    def _has_level(self, plant: Plant) -> bool:
        """Whether there is something to minimise."""
        return False

    @property
    def _pace(self) -> float:
        """A power of two near the highest rate at which the loop can be made to respond."""
        return np.inf

    def _require_gain(self, plant: Plant, is_asked: bool) -> None:
        """Refuse a gain from w to z that is asked for in vain, or only in part."""

    def _with(self, **changes: object) -> Self:
        vars(other := copy(self)).update(changes)
        return other

    def _require_small(self, variables: int, side: int) -> None:
        if variables > _MOST_VARIABLES or side > _MOST_SIDE:
            raise InputError(
                f"{type(self).__name__} would need {variables} variables in an inequality of side "
                f"{side}; the limits are {_MOST_VARIABLES} and {_MOST_SIDE}"
            )


@dataclass(frozen=True)
class BoundedGain(Perturbation):
    """Gains between ``low`` and ``high``: on each control, or from ``outputs`` to ``inputs``."""

    level: None = field(default=None, init=False, repr=False)
    low: ArrayLike = field()
    high: ArrayLike = field()

    def __post_init__(self) -> None:
        super().__post_init__()
        title = type(self).__name__
        if len(self.inputs or ()) != len(self.outputs or ()):
            raise InputError(f"{title} needs as many inputs as outputs, or neither")
        for name in ("low", "high"):
            ends = as_matrix(f"{name} of {title}", getattr(self, name)).ravel()
            object.__setattr__(self, name, tuple(ends.tolist()))

    def _ends(self, plant: Plant) -> tuple[Matrix, Matrix]:
        count, title = len(self.inputs) if self.inputs else plant.ncon, type(self).__name__
        low, high = (per_channel(f"{k} of {title}", getattr(self, k), count) for k in _ENDS)
        nominal, where = (0, "from z to w") if self.inputs else (1, "on the controls")
        if (low > nominal).any() or (high < nominal).any():
            raise InputError(
                f"{title} {where} needs low ≤ {nominal} ≤ high, as the nominal loop is among "
                "those that it covers; move a gain that lies between them into the plant"
            )
        if (low == high).all():
            raise InputError(f"{title} needs a low that is below its high")
        return low, high

    def _claim(self, plant: Plant) -> dict[str, Any]:
        ends = dict(zip(_ENDS, self._ends(plant), strict=True))
        return {"type": self.name, **ends, **self._channel()}

    def _opened(self, plant: Plant, terms: DelayedTerms | None) -> tuple[Plant, Self]:
        low, high = self._ends(plant)
        outputs, inputs = self.outputs, self.inputs
        if inputs is None or outputs is None:
            outputs, inputs = (range(k, k + plant.ncon) for k in plant.D11.shape)
            plant, low, high = Channel.of_controls(plant).added_to(plant), low - 1, high - 1
        parts = {"low": low, "high": high, "inputs": inputs, "outputs": outputs}
        free = {name: tuple(np.array(part)[low < high].tolist()) for name, part in parts.items()}
        return plant, self._with(**free)

    def _closed(
        self, name: str, G: Plant, psi: Expression, U: Expression, sizes: Sequence[int]
    ) -> Inequality:
        """psi + He(U (x', q)), for the loop that K closes, on a vector that starts with (x, p)."""
        import picos

        known = np.eye(sum(G.B1.shape), sum(sizes))
        half = U * picos.Constant(np.block([[G.A, G.B1], [G.C1, G.D11]]) @ known)
        term = U * picos.Constant(np.vstack([G.B2, G.D12])), np.hstack([G.C2, G.D21]) @ known
        return in_blocks(name, sizes, psi + half + half.T, [term])

    def _rescaled(self, rate: float, gain: float) -> Self:
        return self._with(_unit=self._unit / gain)

    @property
    def _slopes(self) -> Matrix:
        """A row of lower and a row of upper ends, for p against q."""
        return self._unit * np.array([self.low, self.high])


_ENDS = ("low", "high")


def lyapunov_change(P: Expression, x: Matrix, after: Matrix) -> tuple[Expression, Expression]:
    """Ψ and U such that Ψ + He(U x') is the change of xᵀP x, where the rows ``x`` pick the state.

    A sampled loop has the further rows ``after``, for the Schur complement of its next state.
    """
    if not after.size:
        return 0, (P * x).T
    return -((P * x).T * x) - (P * after).T * after, (P * after).T


def in_blocks(
    name: str, sizes: Sequence[int], psi: Expression, terms: Sequence[tuple[Expression, Matrix]]
) -> Inequality:
    """psi + Σ He(U K V), cut into blocks that the drivers scale apart. The first is the state."""
    parts = [slice(a, b) for a, b in pairwise(np.cumsum([0, *sizes]).tolist()) if a < b]
    (U, V), *more = [([U[p, :] for p in parts], [V[:, p] for p in parts]) for U, V in terms]
    return Inequality(name, [[psi[p, q] for q in parts] for p in parts], U, V, more=more)


def positive(name: str, matrix: Expression) -> Inequality:
    return Inequality(name, [[-matrix]], shift=[])
