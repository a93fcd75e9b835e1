"""Offer the optimum of the convex problem; where it is not the answer, descend from near it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lmisyn.iterative.budget import Budget, OutOfTime
from lmisyn.iterative.drivers.descent.local import LocalSearch
from lmisyn.iterative.drivers.descent.merit import Merit
from lmisyn.iterative.drivers.run import Candidate, Run, Standing
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.problem import Problem
from lmisyn.problems.templates import Poles
from lmisyn.problems.templates.h2 import H2
from lmisyn.problems.templates.hinf import Hinf

from .optimum import NormSynthesis, Solved
from .plant import Partitioned, nominal_plant, parameters
from .reduction import reductions
from .riccati import NO_SOLUTION, output_feedback, state_feedback

_MOST_STATES = 150  # of a plant whose full-order controller is only a start
_START_SHARE = 0.3  # of the time left, for each way of making starts
_DESCENTS = 2  # from the best starts
_AS_GOOD = 1e-3  # so near the optimum, nothing is left to search for
_INSIDE = 1.01  # a decay rate is exceeded by this factor


def search(problem: Problem, run: Run) -> bool:
    """Whether the best gain is now known to be optimal, so that no other search is needed."""
    may_see_state = problem.gains.fixed.shape[1] >= problem.states
    is_candidate = problem.order or (may_see_state and type(problem.objective) in (H2, Hinf))
    plant = nominal_plant(problem) if is_candidate and problem.gains.size else None
    if plant is None or not (problem.order or plant.measures_state):
        return False
    if problem.order < _needed_order(plant) and len(plant.A) > _MOST_STATES:
        return False
    return _ConvexSearch(problem, plant, run).solves()


def _needed_order(plant: Partitioned) -> int:
    return 0 if plant.measures_state else len(plant.A)


def _is_unrestricted(problem: Problem) -> bool:
    """Whether any gain may be used, for one exact plant and no requirement but the objective."""
    gains, (first, *others) = problem.gains, problem.models
    is_free = gains.size == gains.fixed.size and not gains.bounded
    return is_free and not (problem.limits or others or first.blocks or problem.own_dynamics)


class _ConvexSearch:
    """``optimum`` is the least norm of the nominal loop, which limits and errors only raise."""

    def __init__(self, problem: Problem, plant: Partitioned, run: Run) -> None:
        self.problem, self.plant, self.run = problem, plant, run
        self.channel, self.merit = plant.channel(problem.objective), Merit(problem)
        self.is_full = problem.order >= _needed_order(plant)
        self.starts: list[Candidate] = []
        self.optimum = -math.inf

    def solves(self) -> bool:
        run, problem = self.run, self.problem
        if run.start is not None:
            run.keep(self.merit.judge(run.start))
        if type(problem.objective) in (H2, Hinf):
            self._minimise_norm()
        if self._is_solved() or run.start is not None:
            return self._is_solved()
        with suppress(*NO_SOLUTION):
            self._offer(self._regulator(), "riccati")
        if any(limit != problem.stability for limit in problem.limits) and not self._is_solved():
            from .lmis import common_lyapunov

            with suppress(*NO_SOLUTION):
                budget = run.budget.share(_START_SHARE)
                if (K := common_lyapunov(problem, self.plant, run.solver, budget)) is not None:
                    self._offer(K, "lmi")
        for index, start in enumerate(sorted(self.starts)[:_DESCENTS]):
            if self._is_solved():
                break
            descent = LocalSearch(problem, run.seed, index, run.best, start.theta)
            for stage, found in descent.steps(run.budget):
                run.offer(found, stage)
        return self._is_solved()

    def _is_solved(self) -> bool:
        if not self.merit.terms.minimising:
            return self.run.feasible
        if self.optimum > -math.inf and self.is_full and _is_unrestricted(self.problem):
            return self.run.feasible
        found = (*self.starts, self.run.best)
        values = [c.value or 0 for c in found if c and c.standing is Standing.FEASIBLE]
        return min(values, default=math.inf) <= self.optimum * (1 + _AS_GOOD)

    def _minimise_norm(self) -> None:
        budget = self.run.budget if self.is_full else self.run.budget.share(_START_SHARE)
        least = math.inf
        with suppress(OutOfTime):
            for K, norm in self._optimal_controllers(budget):
                least = min(least, norm)
                self._offer(K, "riccati")
            self.optimum = least if least < math.inf else -math.inf

    def _optimal_controllers(self, budget: Budget) -> Iterator[Solved]:
        G, is_h2 = self.channel, isinstance(self.problem.objective, H2)
        direct = G.cancelling_gain() * (is_h2 and not G.sampled)
        synthesis = NormSynthesis(G.with_gain(direct), is_h2, budget, self.run.target)
        for K, norm in synthesis.controllers():
            yield Solved(K + np.pad(direct, (0, len(K) - len(direct))), norm)

    def _regulator(self) -> Matrix:
        """The LQG controller for unit weights, on a plant that is moved by the decay asked for."""
        G = self.plant.channel(None)
        regions = [limit for limit in self.problem.limits if isinstance(limit, Poles)]
        shift = _INSIDE * max([0.0, *(region.decay for region in regions)])
        radius = min([1.0, *(region.radius or 1.0 for region in regions)]) ** (_INSIDE * G.sampled)
        moved = replace(G, A=G.A / radius + shift * np.eye(len(G.A)), B2=G.B2 / radius)
        design = state_feedback if G.measures_state else output_feedback
        K = design(moved.regularised(1.0, 1.0), math.inf)
        Ak, Bk, _, _ = G.blocks_of(K)
        Ak[:], Bk[:] = (Ak - shift * np.eye(len(Ak))) * radius, Bk * radius
        return K

    def _offer(self, K: Matrix, stage: str) -> None:
        """Offer a controller, after reducing it if it has too many states."""
        with suppress(*NO_SOLUTION):
            for each in [K] if self.is_full else reductions(self.channel, K, self.problem.order):
                self.starts.append(self.merit.judge(parameters(self.problem, self.plant, each)))
                self.run.offer(self.starts[-1], stage if self.is_full else "reduce")
