"""A plant under u = K(s)(r − y) with named gains, and its exact characteristic polynomial."""

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, reduce

import numpy as np
from flint import fmpq, fmpq_mat

from lmisyn.verify.documents.fields import FormatError, Matrix, matrix
from lmisyn.verify.documents.ranges import Pattern, RangesDocument, RangesPlant
from lmisyn.verify.exact.matrix import Exact, read_as_typed
from lmisyn.verify.exact.polynomials import along, interpolation, without_denominator
from lmisyn.verify.exact.rounding import OF_REALISATION
from lmisyn.verify.exact.routh import is_hurwitz

End = float | Fraction
Box = Sequence[Sequence[End]]

MAX_POLES = 40
MAX_CHANNELS = 20
MAX_VARYING = 8
MAX_MONOMIALS = 1024
MAX_MAGNITUDE = 1e60


def moderate(values: Matrix, name: str) -> Matrix:
    """``values``, unless their exponents would make exact arithmetic crawl."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if np.any(sizes > MAX_MAGNITUDE) or np.any(sizes < 1 / MAX_MAGNITUDE):
        raise FormatError(
            f"{name} has a nonzero number outside {1 / MAX_MAGNITUDE:g} to {MAX_MAGNITUDE:g} "
            "in size, the limit for gain ranges"
        )
    return values


def varying_in(box: Matrix) -> list[int]:
    """The gains whose range is more than a point."""
    return list(np.flatnonzero(box[:, 0] < box[:, 1]).tolist())


def _read_plant(plant: RangesPlant) -> list[Matrix]:
    """A, B, C, D and E."""
    if plant.dt is not None:
        raise FormatError("the plant is sampled; gain ranges need a continuous-time plant")
    if not 0 < (n := len(plant.A)) <= MAX_POLES:
        raise FormatError(f"the plant has {n} states; gain ranges take 1 to {MAX_POLES}")
    A, B, C = matrix(plant.A, "A", n, n), matrix(plant.B2, "B2", n), matrix(plant.C2, "C2", None, n)
    if not all(0 < side <= MAX_CHANNELS for side in (len(C), B.shape[1])):
        raise FormatError(f"gain ranges take 1 to {MAX_CHANNELS} controls and measurements")
    D = 0 * C @ B if plant.D22 is None else matrix(plant.D22, "D22", len(C), B.shape[1])
    E = np.eye(n) if plant.E is None else matrix(plant.E, "E", n, n)
    return [moderate(M, "the plant") for M in (A, B, C, D, E)]


class GainLoop:
    """The loop that a document's ``plant``, ``controller`` and ``parameters`` describe.

    ``read`` says which rational numbers the doubles of the plant and of the gains stand for.
    """

    def __init__(
        self,
        document: RangesDocument,
        read: Callable[[Matrix], Exact] = Exact,
        nudge: Callable[[Matrix], Matrix] = np.asarray,
    ) -> None:
        self._document, self.read = document, read
        self.A, self.B, self.C, self.D, self.E = map(nudge, _read_plant(document.plant))
        law = document.controller
        self.names, self.tau = document.parameters, law.tau
        self._lag = read(moderate(np.array([self.tau or 0.0]), "tau")).trace()
        # For each entry of each gain matrix, the index of its parameter; -1 for a zero.
        self.places = {f"K{t}": self._indices(getattr(law, f"K{t}"), f"K{t}") for t in law.type}
        used = {int(index) for place in self.places.values() for index in place.flat}
        if not 0 < len(used - {-1}) == len(self.names):
            raise FormatError("each parameter must be named once and used by the controller")
        rank = read(self.E).rank()
        ideal = "Kd" in self.places and self.tau is None
        if ideal and (self.D.any() or rank < len(self.A)):
            raise FormatError(
                "an ideal derivative needs D = 0 and a nonsingular E; give it a filter with tau"
            )
        self.poles = rank + len(self.C) * (("Ki" in self.places) + (self.tau is not None))
        if not 0 < self.poles <= MAX_POLES:
            raise FormatError(f"the loop has {self.poles} poles; gain ranges take 1 to {MAX_POLES}")

    def _indices(self, rows: Pattern, term: str) -> Matrix:
        known = {None: -1} | {name: index for index, name in enumerate(self.names)}
        if not all(name in known for row in rows for name in row):
            raise FormatError(f"{term} must hold rows of parameter names and nulls")
        indices = [[known[name] for name in row] for row in rows]
        return matrix(indices, term, self.B.shape[1], len(self.C)).astype(int)

    @cached_property
    def as_typed(self) -> "GainLoop":
        """The same loop, with each double standing for the decimal that was typed."""
        return GainLoop(self._document, read_as_typed)

    def has_room(self, points: Sequence[Matrix]) -> bool:
        """Whether the loop is stable at ``points`` for other roundings of the plant too."""
        plant = self.A, self.B, self.C, self.D, self.E
        if not any(OF_REALISATION.affects(M).any() for M in plant):
            return True
        with suppress(FormatError):  # a nudge has changed the rank of E
            loops = (GainLoop(self._document, nudge=nudge) for nudge in OF_REALISATION.nudges)
            return all(loop.is_stable(point) for loop in loops for point in points)
        return False

    def ends(self, box: Matrix) -> Box:
        """The ranges of ``box`` under this loop's reading."""
        finite = self.read(np.where(np.isinf(box), 0.0, box)).entries().flat
        exact = np.reshape([Fraction(int(end.p), int(end.q)) for end in finite], box.shape)
        return list(np.where(np.isinf(box), box, exact).tolist())

    def gains(self, point: Matrix) -> dict[str, Matrix]:
        """The gain matrices at the parameter values ``point``."""
        return {term: np.append(point, 0.0)[place] for term, place in self.places.items()}

    def is_stable(self, point: Matrix) -> bool:
        """Exactly whether the loop is well posed, free of impulses and stable at ``point``."""
        return is_hurwitz(list(self.polynomial(point, [])))

    def is_stable_both_ways(self, point: Matrix) -> bool:
        """The same, under this reading and as typed."""
        return self.is_stable(point) and self.as_typed.is_stable(point)

    def degrees(self, varying: Sequence[int]) -> list[int]:
        """Bounds on the polynomial's degree in each of these parameters."""
        if len(varying) > MAX_VARYING:
            raise FormatError(
                f"{len(varying)} gains vary and the limit is {MAX_VARYING}; "
                "share gains between loops or hold some fixed"
            )
        masks = [np.any([p == index for p in self.places.values()], axis=0) for index in varying]
        degrees = [int(min(mask.any(axis=0).sum(), mask.any(axis=1).sum())) for mask in masks]
        if math.prod(degree + 1 for degree in degrees) > MAX_MONOMIALS:
            raise FormatError(f"the gains form more than {MAX_MONOMIALS} monomials, the limit")
        return degrees

    def groups(self, varying: Sequence[int]) -> list[list[int]]:
        """Places in ``varying``, grouped where gains are different terms of the same entries."""
        groups: dict[bytes | int, list[int]] = {}
        for axis, index in enumerate(varying):
            masks = [place == index for place in self.places.values() if index in place]
            groups.setdefault(masks[0].tobytes() if len(masks) == 1 else axis, []).append(axis)
        return list(groups.values())

    def polynomial(self, point: Matrix, varying: Sequence[int]) -> Matrix:
        """A positive multiple of det(sE − A) det(d I + G N), where K = N/d, with integer entries.

        Entry [i, j, ..., q] multiplies k₁ⁱ k₂ʲ ⋯ s^q, for the parameters listed in ``varying``;
        the others keep their values in ``point``. It is found by interpolation.
        """
        grids = [list(range(degree + 1)) for degree in self.degrees(varying)]
        values = []
        for corner in itertools.product(*grids):
            k = np.array(point, dtype=float)
            k[list(varying)] = corner
            gains = {term: self.read(gain).flint for term, gain in self.gains(k).items()}
            values.append([self._value(gains, *sample) for sample in self._samples])
        grids.append([s for s, _, _ in self._samples])
        result = np.array(values, dtype=object).reshape([len(grid) for grid in grids])
        for axis, grid in enumerate(grids):
            result = along(result, axis, interpolation(tuple(grid)))
        return without_denominator(result)

    def in_every_gain(self) -> Matrix:
        """The polynomial with no gain held."""
        return self.polynomial(np.zeros(len(self.names)), range(len(self.names)))

    def _value(self, gains: dict[str, fmpq_mat], s: int, open_loop: fmpq, G: fmpq_mat) -> fmpq:
        integrator = s if "Ki" in gains else 1
        lag = self._lag * s + 1
        weights: dict[str, fmpq | int] = {"Kp": integrator * lag, "Ki": lag, "Kd": s * integrator}
        difference = G * reduce(operator.add, (gains[term] * weights[term] for term in gains))
        for i in range(len(self.C)):
            difference[i, i] += integrator * lag
        return open_loop * difference.det()

    @cached_property
    def _samples(self) -> list[tuple[int, fmpq, fmpq_mat]]:
        """s, det(sE − A) and G(s) at enough whole numbers s to fix the polynomial."""
        A, B, C, D, E = (self.read(M).flint for M in (self.A, self.B, self.C, self.D, self.E))
        samples = []
        for s in range(len(self.A) + self.poles + 1):
            if determinant := (pencil := E * s - A).det():
                samples.append((s, determinant, C * pencil.solve(B) + D))
            if len(samples) > self.poles:
                return samples
        raise FormatError("det(sE - A) is zero for every s, so the plant has no transfer matrix")
