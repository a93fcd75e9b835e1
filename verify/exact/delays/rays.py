"""What each margin means: the size to which a box of delays or phases may grow."""

import math
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np

from lmisyn.verify.documents.fields import Matrix

from .loop import Channels

Kind = Literal["delay", "phase"]
_Loop = TypeVar("_Loop", bound=Channels)


@dataclass(frozen=True, eq=False)
class Ray:
    """A growing box: its (lower, upper) faces move outwards from ``box`` at the given rates."""

    kind: Kind
    box: Matrix
    rates: Matrix

    @classmethod
    def cube(cls, kind: Kind, channels: int) -> "Ray":
        """The boxes [0, r] in each delay, or [−r, r] in each phase."""
        return cls(kind, np.zeros((channels, 2)), np.ones((channels, 2)))

    @classmethod
    def outwards(cls, box: Matrix, face: tuple[int, int] | None = None) -> "Ray":
        """This box of delays, with one face moving, or else every finite face."""
        rates = np.zeros(box.shape)
        rates[face or ...] = 1
        return cls("delay", box, rates * np.isfinite(box))

    @property
    def longest(self) -> float:
        """The size at which nothing is left to cover."""
        return math.inf if self.kind == "delay" else math.pi

    def at(self, size: float) -> Matrix:
        box = self.box + np.where(self.rates > 0, size, 0.0) * self.rates * [-1, 1]
        return np.maximum(box, 0.0) if self.kind == "delay" else box

    def reaches(self, points: Matrix, creep: float = 0.0) -> Matrix:
        """The size at which each coordinate is reached, if fixed faces move at ``creep``."""
        beyond = (points[..., None] - self.box) * [-1, 1]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(beyond > 0, beyond / np.maximum(self.rates, creep), 0.0).max(axis=-1)


@dataclass(frozen=True, eq=False)
class Perturbation:
    """The margin at ``name`` in a document is how far ``ray`` gets.

    A ray in one channel acts on the loop's channel ``alone``, or else on all of them equally.
    """

    name: str
    ray: Ray
    alone: int | None = None

    def seen_in(self, loop: _Loop) -> _Loop:
        if self.alone is not None:
            return loop.only(self.alone)
        return loop.merged() if len(self.ray.box) == 1 else loop


def perturbations(channels: int) -> list[Perturbation]:
    """Those that a document answers: the common delay first, and the dearest to prove last."""
    delay, phase = Ray.cube("delay", 1), Ray.cube("phase", 1)
    several = range(channels if channels > 1 else 0)
    listed = [Perturbation("delay.common", delay)]
    listed += [Perturbation("phase.equal", phase)] * bool(several)
    listed += [Perturbation(f"{r.kind}.loops.{k}", r, k) for k in several for r in (delay, phase)]
    listed.append(Perturbation("phase", Ray.cube("phase", channels)))
    for k in several:
        own = np.outer(np.eye(channels)[k], [1, 1])
        free = Ray("phase", (1 - own) * [-np.pi, np.pi], own)
        listed.append(Perturbation(f"phase.others_free.{k}", free))
    return listed
