"""Measure a requirement in floating point, at the worst plant and error that a search finds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations, islice

import numpy as np
import scipy.linalg

from lmisyn.verify.documents.design_problem import Requirement
from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.closed_loop import ClosedLoop, IllPosed, Interconnection

from .norms import System
from .norms.system import largest_singular_value
from .rounded import Rounded

TOLERANCE = 1e-9
_SAMPLES, _FEWEST_SAMPLES, _SAMPLE_TOLERANCE = 100, 4, 1e-4
_SMALL = 24  # states, or entries of p or q; up to here every sample is taken
_CLIMBS, _CLIMB_STEPS, _CLIMB_LENGTHS, _LEAST_RISE = 3, 8, (1.0, 0.4, 0.1), 1e-6
_PROBES, _PROBE_LENGTH = 48, 1e-5
_LONGEST_MOVE = 0.3  # of the way from the worst mixture to a plant
# A real eigenvalue of ΔD from one upwards makes I − tΔD singular for some t ≤ 1.
_AT_LEAST_ONE, _REAL = 1 - 1e-12, 1e-7

Errors = list[Matrix]  # one Δ for each uncertain block


@dataclass(frozen=True)
class Measurement:
    """The worst value found, and the loop that has it (None if that loop is ill posed)."""

    value: float
    system: System | None = None
    frequency: float | None = None
    samples: tuple["Measurement", ...] = ()

    @property
    def statistics(self) -> dict[str, float | None]:
        """Of the random samples: how many are stable, and the spread of the value over those."""
        stable = [m.value for m in self.samples if m.system is not None and m.system.is_stable()]
        return {
            "count": len(self.samples),
            "percent_stable": 100 * len(stable) / len(self.samples),
            "best": min(m.value for m in self.samples),
            "mean": float(np.mean(stable)) if stable else None,
            "deviation": float(np.std(stable)) if stable and np.isfinite(stable).all() else None,
            "worst": max(m.value for m in self.samples),
        }


Measure = Callable[[System, float], Measurement]  # of a system, to a relative tolerance


def worst_case(
    link: Interconnection,
    channel: Requirement,
    loops: list[ClosedLoop],
    measure: Measure,
    cost: float,
) -> Measurement:
    """Over the plants' ``loops``, their hull if it is claimed, and the uncertain blocks."""
    random = np.random.default_rng(0)
    # Fewer samples of large loops, and of a measure that has a high ``cost``.
    effort = (_SMALL / max(_SMALL, loops[0].states, *link.error_sizes)) ** 2 / cost
    count = max(_FEWEST_SAMPLES, round(_SAMPLES * effort))
    if loops[0].blocks:
        each = max(_FEWEST_SAMPLES, count // len(loops))
        found = [_UncertainLoop(measure, loop, random).worst(each, effort) for loop in loops]
    else:
        found = [measure(System.rounding(loop).balanced(), TOLERANCE) for loop in loops]
    samples = tuple(sample for m in found for sample in m.samples)
    if link.problem.hull:
        inside = list(_over_hull(link, channel, measure, [m.value for m in found], count, random))
        found, samples = found + inside, samples + tuple(inside[:count])
    return replace(max(found, key=lambda m: m.value), samples=samples)


def _over_hull(
    link: Interconnection,
    channel: Requirement,
    measure: Measure,
    at_vertices: list[float],
    count: int,
    random: np.random.Generator,
) -> Iterator[Measurement]:
    """Random mixtures of the plants, then points on edges, then moves from the worst so far."""
    plants = link.problem.vertices
    corners = np.eye(len(plants))
    top, place = max(at_vertices), corners[np.argmax(at_vertices)]
    edges = (t * a + (1 - t) * b for t in (0.5, 0.25, 0.75) for a, b in combinations(corners, 2))
    planned = [*random.dirichlet(np.ones(len(plants)), count // 2), *islice(edges, count // 2)]
    for turn in range(len(planned) + count // 3):
        if turn < len(planned):
            weights = planned[turn]
        else:
            weights = place + _LONGEST_MOVE * random.random() ** 3 * (
                random.choice(corners) - place
            )
        mixed = {
            name: sum(t * G[name] for t, G in zip(weights, plants, strict=True))
            for name in plants[0]
        }
        try:
            loop = link.close(mixed, channel, Rounded).explicit()
        except IllPosed:
            yield Measurement(np.inf)
            return
        uncertain = _UncertainLoop(measure, loop, random)
        found = uncertain.at(uncertain.draw(extreme=True))
        if found.value > top:
            top, place = found.value, weights
        yield found


class _UncertainLoop:
    """Random errors, then ascent from the worst of them over the unit balls of the blocks."""

    def __init__(self, measure: Measure, loop: ClosedLoop, random: np.random.Generator) -> None:
        self.measure, self.random = measure, random
        self.open = System.rounding(loop).balanced()
        self.shapes = [(loop.p_blocks.count(j), loop.q_blocks.count(j)) for j in range(loop.blocks)]

    def draw(self, extreme: bool) -> Errors:
        """Blocks with all singular values one, or with a random direction and a uniform norm."""
        blocks = [self.random.normal(size=shape) for shape in self.shapes]
        if extreme:
            return [_polar(M) for M in blocks]
        return [M * self.random.random() / largest_singular_value(M) for M in blocks]

    def closed(self, errors: Errors) -> System | None:
        """The loop with p = Δ q; None if it is ill posed for Δ or for a smaller multiple of it."""
        A, B, C, D, dt = self.open
        if not errors:
            return self.open
        delta = scipy.linalg.block_diag(*errors)
        p, q = delta.shape
        direct = delta @ D[:q, :p]
        if direct.any() and any(
            v.real > _AT_LEAST_ONE and abs(v.imag) < _REAL for v in np.linalg.eigvals(direct)
        ):
            return None
        gain = np.linalg.solve(np.eye(p) - direct, delta)
        into, out = B[:, :p] @ gain, D[q:, :p] @ gain
        Cq, Dq = C[:q], D[:q, p:]
        return System(
            A + into @ Cq, B[:, p:] + into @ Dq, C[q:] + out @ Cq, D[q:, p:] + out @ Dq, dt
        )

    def at(self, errors: Errors, tolerance: float = TOLERANCE) -> Measurement:
        system = self.closed(errors)
        return Measurement(np.inf) if system is None else self.measure(system, tolerance)

    def worst(self, count: int, effort: float) -> Measurement:
        inside = [self.draw(extreme=False) for _ in range(count)]
        extreme = [self.draw(extreme=True) for _ in range(max(2, count // 4))]
        starts = [*inside, *extreme, [np.zeros(shape) for shape in self.shapes]]
        tried = [(self.at(e, _SAMPLE_TOLERANCE), e) for e in starts]
        ranked = sorted(tried, key=lambda pair: -pair[0].value)
        probes = max(2, round(_PROBES * effort))
        tops = [self._climb(e, probes) for _, e in ranked[: max(1, round(_CLIMBS * effort))]]
        return replace(max(tops, key=lambda m: m.value), samples=tuple(m for m, _ in tried[:count]))

    def _climb(self, errors: Errors, probes: int) -> Measurement:
        """Frank–Wolfe steps: a linear function is largest at the polar factor of its gradient."""
        found = self.at(errors)
        for _ in range(_CLIMB_STEPS):
            gradient = self._gradient(found, errors, probes) if np.isfinite(found.value) else None
            if gradient is None:
                break
            if all(np.allclose(_polar(G), M) for M, G in zip(errors, gradient, strict=True)):
                break
            for step in _CLIMB_LENGTHS:
                moved = [M + step * (_polar(G) - M) for M, G in zip(errors, gradient, strict=True)]
                trial = self.at(moved)
                if trial.value > found.value + _LEAST_RISE * abs(found.value):
                    found, errors = trial, moved
                    break
            else:
                break
        return found

    def _gradient(self, found: Measurement, errors: Errors, probes: int) -> Errors | None:
        """By differences, along at most ``probes`` directions."""

        def local(change: Matrix) -> float:
            moved = [M + part for M, part in zip(errors, self._blocks(change), strict=True)]
            if found.frequency is not None and (system := self.closed(moved)) is not None:
                return float(largest_singular_value(system.response(found.frequency)))
            return self.at(moved).value

        size = sum(M.size for M in errors)
        directions = np.linalg.qr(self.random.normal(size=(size, min(size, probes))))[0]
        slopes = np.array(
            [local(_PROBE_LENGTH * direction) - found.value for direction in directions.T]
        )
        return self._blocks(directions @ slopes) if np.isfinite(slopes).all() else None

    def _blocks(self, vector: Matrix) -> Errors:
        parts = np.split(vector, np.cumsum([rows * columns for rows, columns in self.shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]


def _polar(M: Matrix) -> Matrix:
    U, _, Vt = np.linalg.svd(M, full_matrices=False)
    return U @ Vt
