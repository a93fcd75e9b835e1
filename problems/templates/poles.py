"""Stability, with a decay rate or any other limit on where the poles lie."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from lmisyn.problems.errors import InputError, number
from lmisyn.problems.models.plant import Plant

from .base import Expression, Inequalities, Inequality, Template, TemplatePlant
from .measuring import TINY, Measure, Measured, TrialLoop


@dataclass(frozen=True, kw_only=True)
class Poles(Template):
    """Every pole has real part below ``-decay``, damping above ``damping``, size below ``radius``.

    For a sampled plant ``radius`` limits |z|, and ``decay`` means |z| < exp(-decay dt).
    """

    level: None = field(default=None, init=False, repr=False)
    inputs: None = field(default=None, init=False, repr=False)
    outputs: None = field(default=None, init=False, repr=False)
    decay: float = 0.0
    damping: float | None = None
    radius: float | None = None

    self_dual = True

    def __post_init__(self) -> None:
        number("the decay rate (min_decay)", self.decay, at_least=0)
        name = "the damping (min_damping)"
        if self.damping is not None and number(name, self.damping, above=0) >= 1:
            raise InputError(f"{name} must be below 1, not {self.damping:g}")
        if self.radius is not None:
            number("the pole radius (max_radius)", self.radius, above=0)

    def inequalities(self, plant: TemplatePlant, P: Expression, level: Expression) -> Inequalities:
        """The book's (7.43); the disk and the cone of Chilali and Gahinet's LMI regions."""
        PA, PB, C = P * plant.A, P * plant.B2, plant.C2
        if self.radius is not None:
            r = self.radius
            yield Inequality(
                "radius", [[-r * P, PA.T], [PA, -r * P]], [0, PB], [C, 0], shift=[P, P]
            )
        elif self.damping is not None:
            sin, cos = math.sqrt(1 - self.damping**2), self.damping
            yield Inequality(
                "damping",
                [[sin * (PA + PA.T), cos * (PA - PA.T)], [cos * (PA.T - PA), sin * (PA + PA.T)]],
                U=[sin * PB, -cos * PB],
                V=[C, 0],
                more=[([cos * PB, sin * PB], [0, C])],
                shift=[P, P],
            )
        else:
            yield Inequality("decay", [[PA + PA.T + 2 * self.decay * P]], U=[PB], V=[C])

    def _measure(self) -> Measure:
        return self._ratio

    def _ratio(self, loop: TrialLoop, ceiling: float) -> Measured:
        """A ratio that is below 1 when every pole of a stable loop lies in the region."""
        sizes, decays = np.abs(loop.poles) + TINY, -loop.poles.real
        outward = loop.poles.conj() / sizes
        if self.radius is not None and self.radius < 1 and loop.sampled:
            ratios = (1 - self.radius) / (1 - sizes)
            slopes = ratios / (1 - sizes) * outward
        elif self.radius is not None:
            ratios, slopes = sizes / self.radius, outward / self.radius
        elif self.damping is not None:
            ratios = self.damping * sizes / decays
            slopes = ratios * (outward / sizes + 1 / decays)
        else:
            ratios = self.decay / decays
            slopes = ratios / decays
        return loop.worst_pole(ratios, slopes, ceiling)

    def _on(self, plant: Plant) -> Self:
        """The region in the plant's own plane: for a sampled plant, one disk."""
        if plant.dt is None:
            return self
        if self.damping is not None:
            raise InputError(
                "a damping limit is not supported for sampled plants; limit the radius"
            )
        radius = min(self.radius or 1.0, math.exp(-self.decay * plant.dt))
        return replace(self, decay=0.0, radius=radius)

    def _claim(self, plant: Plant) -> dict[str, Any]:
        limits = {key: getattr(self._on(plant), key) for key in ("decay", "damping", "radius")}
        return {"type": "stable", **{key: value for key, value in limits.items() if value}}

    def _parts(self, plant: Plant) -> list[Self]:
        if plant.dt is not None:
            return [self._on(plant)]
        parts = [replace(self, damping=None, radius=None)]
        if self.damping is not None:
            parts.append(replace(self, decay=0.0, radius=None))
        if self.radius is not None:
            parts.append(replace(self, decay=0.0, damping=None))
        return parts

    def _rescaled(self, rate: float, gain: float) -> Self:
        return replace(self, decay=self.decay / rate, radius=self.radius and self.radius / rate)
