"""Find witnesses for boxes of delays or phases, and keep only those that the checker accepts."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.linalg
from msgspec.structs import replace

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.regions.growth import largest
from lmisyn.iterative.regions.splitting import Stuck
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.verify import FormatError
from lmisyn.verify.documents.margins import MarginWitness
from lmisyn.verify.documents.schema import parse
from lmisyn.verify.exact.delays import growing_dead_times, proves, proves_without_dead_times
from lmisyn.verify.exact.delays.exclusion import Exclusion
from lmisyn.verify.exact.delays.functionals import MAX_SIDE
from lmisyn.verify.exact.delays.loop import ExactLoop
from lmisyn.verify.exact.delays.polynomial import can_expand
from lmisyn.verify.exact.delays.rays import Kind

from .exclusion import exclude
from .functionals import Functionals

Method = Literal["auto", "exclusion", "bessel", "free-weighting"]

FUNCTIONALS = ("bessel", "free-weighting")
_LARGEST_FALLBACK = 36  # side of an LMI that "auto" still tries
_MOST_CORNERS = 64
_LMI_TOLERANCE = 2e-4  # relative, in the largest size that an LMI proves


@dataclass
class ProofPlan:
    """How to prove, and the ``seconds`` that are left for it. Measuring uses none of them."""

    method: Method
    order: int
    solver: Solver
    seconds: float

    def share(self, fraction: float) -> Budget:
        return Budget(fraction * max(self.seconds, 0.0))


class DelayProver:
    """Proofs for all ``readings`` of one loop. Exclusion needs ``nominal`` stability proved.

    ``suspects`` are the frequencies and lags at which proofs got stuck.
    """

    def __init__(self, readings: Sequence[ExactLoop], plan: ProofPlan, nominal: bool) -> None:
        self.readings, self.plan, self.nominal = readings, plan, nominal
        self.suspects: list[tuple[float, Matrix]] = []
        self.failed: set[tuple[str, Kind, bytes]] = set()

    def routes(self, kind: Kind) -> list[str]:
        """The methods that apply, in the order in which to try them."""
        if not self.readings:
            return []
        loop, method = self.readings[0], self.plan.method
        routes: list[str] = []
        if (kind == "phase" or method not in FUNCTIONALS) and self.nominal:
            routes += ["exclusion"] * self._expandable
        if kind == "delay" and loop.retarded and method != "exclusion":
            side = loop.states + (self.plan.order + 1) * sum(loop.widths)
            if method == "free-weighting":
                routes += [method] * (loop.states * (loop.channels + 1) <= MAX_SIDE)
            elif side <= (_LARGEST_FALLBACK if method == "auto" else MAX_SIDE):
                routes += ["bessel"] * (2**loop.channels <= _MOST_CORNERS)
        return routes

    def first_of(
        self, kind: Kind, box_of: Callable[[float], Matrix], sizes: Sequence[float], budget: Budget
    ) -> tuple[float, MarginWitness] | None:
        """The largest size that is proved, starting from the falling ``sizes``."""
        for route in self.routes(kind):

            def attempt(size: float, route: str = route) -> MarginWitness | None:
                return self.prove(route, kind, box_of(size), budget.share(0.5))

            tolerance = math.inf if route == "exclusion" else _LMI_TOLERANCE
            if found := largest(attempt, sizes, budget, tolerance):
                return found
        return None

    def prove(self, route: str, kind: Kind, box: Matrix, budget: Budget) -> MarginWitness | None:
        """A witness of stability throughout ``box``."""
        if route not in self.routes(kind) or (route, kind, box.tobytes()) in self.failed:
            return None  # a later try has no more time
        clock = Budget()
        if route == "exclusion":
            witness = self._by_exclusion(kind, box, budget)
        else:
            witness = self._by_functional(route, box, budget) if np.isfinite(box).all() else None
        self.plan.seconds -= clock.elapsed
        return witness

    @cached_property
    def _expandable(self) -> bool:
        return all(can_expand(loop.freed()) for loop in self.readings)

    @cached_property
    def _exclusions(self) -> list[Exclusion]:
        return [Exclusion(loop) for loop in self.readings]

    @cached_property
    def _typical_rate(self) -> float:
        loop = self.readings[0]
        return 1.0 if loop.dt else np.median(np.abs(np.linalg.eigvals(loop.whole[0].to_float())))

    def _by_exclusion(self, kind: Kind, box: Matrix, budget: Budget) -> MarginWitness | None:
        found = exclude(self._exclusions, kind, box, self._typical_rate, budget)
        if not isinstance(found, Stuck):
            return parse({"method": "exclusion", "centred": True, "cells": found}, MarginWitness)
        self.failed.add(("exclusion", kind, box.tobytes()))
        if not found.exhausted:
            (low, _), *arcs = found.piece
            self.suspects.append((self._exclusions[0].frequency(low), np.mean(arcs, axis=1)))
        return None

    def _by_functional(self, route: str, box: Matrix, budget: Budget) -> MarginWitness | None:
        lmis = Functionals.of(self.readings[0], self.plan.solver)
        if route == "bessel":
            found = lmis.bessel(box, self.plan.order, budget)
        else:
            found = lmis.free_weighting(box, budget)
        with suppress(FormatError):  # more cells than a file may hold, or another rank as typed
            witness = parse(found, MarginWitness) if found else None
            if witness and all(proves(g, "delay", box, witness, False) for g in self.readings):
                return witness
        return None


def prove_nominal(readings: Sequence[ExactLoop], plan: ProofPlan) -> MarginWitness | None:
    """A Lyapunov matrix without any delay, and cells for any dead times as they grow."""
    loop = readings[0]
    # A candidate that overflows, or whose equation is nearly singular, simply proves nothing.
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        candidates = _lyapunov_matrices(loop.whole[0].to_float(), loop.dt is not None)
        for witness in (MarginWitness(P=P.tolist()) for P in candidates if np.isfinite(P).all()):
            if all(proves_without_dead_times(each, witness) for each in readings):
                break
        else:
            return None
    if not loop.dead_times:
        return witness
    free, boxes = zip(*map(growing_dead_times, readings), strict=True)
    cells = DelayProver(free, plan, True).prove("exclusion", "delay", boxes[0], plan.share(0.5))
    return cells and replace(witness, dead_times=cells)


def _lyapunov_matrices(A: Matrix, sampled: bool) -> Iterator[Matrix]:
    """Candidates for P, found in balanced states. The modal one suits a very stiff loop."""
    A, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    if sampled:
        P = scipy.linalg.solve_discrete_lyapunov(A.T, np.eye(len(A)))
    else:
        P = scipy.linalg.solve_continuous_lyapunov(A.T / np.abs(A).max(), -np.eye(len(A)))
    yield P / np.outer(scale, scale)
    modes = np.linalg.eig(A.T)[1] / scale[:, None]
    yield (modes @ modes.conj().T).real
