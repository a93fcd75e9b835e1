"""Find witnesses, and keep only those that the exact checker accepts."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.regions.delay_growth import largest
from lmisyn.iterative.sdp import Solver
from lmisyn.iterative.witnesses.functionals import Functionals
from lmisyn.problems.arrays import Matrix
from lmisyn.synthesis.results.output import plain
from lmisyn.synthesis.results.result import rounded_down
from lmisyn.verify import FormatError
from lmisyn.verify.exact.delays import exact_form, growing_dead_times, proves
from lmisyn.verify.exact.delays.exclusion import Exclusion
from lmisyn.verify.exact.delays.functionals import MAX_SIDE
from lmisyn.verify.exact.delays.lyapunov import lyapunov_matrix, proves_stable
from lmisyn.verify.exact.delays.polynomial import can_expand
from lmisyn.verify.numeric.delays.boundary import Kind, Stuck
from lmisyn.verify.numeric.delays.loop import Loop, StateSpaceLoop

Witness = dict[str, Any]

METHODS = ("auto", "exclusion", "bessel", "free-weighting")
FUNCTIONALS = METHODS[2:]
_LARGEST_FALLBACK = 36  # side of an LMI that "auto" still tries
_MOST_CORNERS = 64

# How far short of the boundary a proof is tried, in turn.
_GAPS = (1e-4, 1e-3, 1e-2, 0.1, 0.5, 0.9)


class Prover:
    """Proofs for one loop, with the ``seconds`` spent and the ``suspects`` where some got stuck."""

    def __init__(self, loop: Loop, method: str, order: int, solver: Solver, nominal: bool) -> None:
        self.loop, self.method, self.order, self.solver = loop, method, order, solver
        self.nominal = nominal
        self.seconds = 0.0
        self.suspects: list[Stuck] = []
        self._exclusion: Exclusion | None = None
        self._failed: set[tuple[Kind, bytes]] = set()

    def routes(self, kind: Kind) -> list[str]:
        """The methods that apply, in the order in which to try them."""
        if isinstance(loop := exact_form(self.loop), str):
            return []
        routes = []
        if (kind == "phase" or self.method not in FUNCTIONALS) and self.nominal:
            routes += ["exclusion"] * can_expand(loop)
        if kind == "delay" and loop is self.loop and loop.retarded and self.method != "exclusion":
            side = loop.states + (self.order + 1) * sum(loop.widths)
            if self.method == "free-weighting":
                routes += [self.method] * (loop.states * (loop.channels + 1) <= MAX_SIDE)
            elif side <= (_LARGEST_FALLBACK if self.method == "auto" else MAX_SIDE):
                routes += ["bessel"] * (2**loop.channels <= _MOST_CORNERS)
        return routes

    def prove(self, route: str, kind: Kind, box: Matrix, budget: Budget) -> Witness | None:
        """A witness of stability throughout ``box``."""
        loop = exact_form(self.loop)
        assert isinstance(loop, StateSpaceLoop)
        if route == "exclusion":
            if (kind, box.tobytes()) in self._failed:  # a later try has no more time
                return None
            self._exclusion = self._exclusion or Exclusion(loop)
            found = self._exclusion.search(kind, box, lambda: budget.spent)
            if isinstance(found, Stuck):
                self.suspects.append(found)
                self._failed.add((kind, box.tobytes()))
                return None
            return {"method": route, "centred": True, "cells": found}
        if not np.isfinite(box).all():
            return None
        A, B, C, _ = loop.floats
        parts = [loop.signals(k) for k in range(loop.channels)]
        lmis = Functionals(A - B @ C, [B[:, k] for k in parts], [C[k] for k in parts], self.solver)
        witness: Witness | None = plain(
            lmis.bessel(box, self.order, budget)
            if route == "bessel"
            else lmis.free_weighting(box, budget)
        )
        try:
            return witness if witness and proves(loop, kind, box, witness, self.nominal) else None
        except FormatError:  # more cells than a file may hold
            return None

    def first_of(
        self, kind: Kind, box_of: Callable[[float], Matrix], sizes: Iterable[float], budget: Budget
    ) -> tuple[float, Witness] | None:
        """The largest size that is proved, starting from the falling ``sizes``."""
        sizes, found, clock = list(sizes), None, Budget()
        for route in self.routes(kind):

            def attempt(size: float, route: str = route) -> Witness | None:
                return self.prove(route, kind, box_of(size), budget.share(0.5))

            tolerance = math.inf if route == "exclusion" else 2e-4
            if found := largest(attempt, sizes, budget, tolerance):
                break
        self.seconds += clock.elapsed
        return found

    def prove_nominal(self, seconds: float) -> Witness | None:
        """A Lyapunov matrix without any delay, and cells for any dead times as they grow."""
        if isinstance(form := exact_form(self.loop), str):
            return None
        sampled = form.dt is not None
        if form is not self.loop and not form.stability().passed:
            return None
        P = lyapunov_matrix(form.floats[0], sampled)
        if not proves_stable(P, form.A, sampled):
            return None
        if not form.dead_times:
            return {"P": P.tolist()}
        free, box = growing_dead_times(form)
        prover = Prover(free, "exclusion", self.order, self.solver, nominal=True)
        cells = prover.by_exclusion(box, seconds)
        self.seconds += prover.seconds
        return cells and {"P": P.tolist(), "dead_times": cells}

    def by_exclusion(self, box: Matrix, seconds: float) -> Witness | None:
        """One try at these delays, by the method that shows where it gets stuck."""
        if "exclusion" not in self.routes("delay"):
            return None
        budget, self.suspects = Budget(seconds), []
        witness = self.prove("exclusion", "delay", box, budget)
        self.seconds += budget.elapsed
        return witness

    def fractions(self) -> list[float]:
        """The falling fractions of a measured margin at which to try for a proof."""
        return [1 - gap for gap in _GAPS[self.loop.channels > 1 :]]

    def long_delays(self) -> list[float]:
        """Falling delays to try where no boundary is in the way."""
        slowest = 1e-5 / self.loop.frequencies[0]
        return [rounded_down(slowest * factor) for factor in (1e3, 30, 1, 0.03)]
