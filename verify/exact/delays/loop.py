"""A loop, seen from the places where a delay or a phase shift may enter it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.matrix import Exact


@dataclass(frozen=True, eq=False)
class Channels:
    """The nominal closed loop ``y = T(s) w``, perturbed by ``w_k = (z_k − 1) y_k``.

    A delay in channel k is ``z_k = exp(−s L_k)``. Channel k carries ``widths[k]`` signals, and
    ``kept`` says which of the whole loop's signals these are.
    """

    widths: tuple[int, ...]
    kept: tuple[int, ...]
    dt: float | None

    @property
    def channels(self) -> int:
        return len(self.widths)

    def signals(self, channel: int) -> slice:
        """Where a channel's signals stand in y and w."""
        return slice(sum(self.widths[:channel]), sum(self.widths[: channel + 1]))

    def spread(self, values: ArrayLike) -> Matrix:
        """Each channel's value, along the last axis, repeated for each of its signals."""
        return np.repeat(values, self.widths, axis=-1)

    def only(self, *channels: int) -> Self:
        """The loop with every other channel left unperturbed."""
        kept = tuple(i for k in channels for i in self.kept[self.signals(k)])
        return replace(self, widths=tuple(self.widths[k] for k in channels), kept=kept)

    def merged(self) -> Self:
        """The loop with one perturbation common to all channels."""
        return replace(self, widths=(len(self.kept),))

    def each(self) -> list[Self]:
        """Every channel alone."""
        return [self.only(k) for k in range(self.channels)]


@dataclass(frozen=True, eq=False)
class ExactLoop(Channels):
    """``x' = A x + B w``, ``y = C x + D w``. The last signals of ``whole`` are ``dead_times``."""

    whole: tuple[Exact, ...]
    dead_times: tuple[float, ...] = ()

    @cached_property
    def matrices(self) -> tuple[Exact, Exact, Exact, Exact]:
        """A, B, C and D for the signals that are kept."""
        (A, B, C, D), kept = self.whole, list(self.kept)
        return A, B[:, kept], C[kept, :], D[kept, kept]

    @property
    def states(self) -> int:
        return self.whole[0].shape[0]

    @property
    def retarded(self) -> bool:
        """Whether delays make it a differential equation with no other or delayed derivative."""
        return self.dt is None and not self.dead_times and self.matrices[3].is_zero()

    def freed(self) -> Self:
        """The loop with a further channel for each dead time, in place of the dead time."""
        count, every = len(self.dead_times), self.whole[3].shape[0]
        kept = (*self.kept, *range(every - count, every))
        return replace(self, widths=self.widths + (1,) * count, kept=kept, dead_times=())
