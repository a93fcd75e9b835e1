"""When further starts are unlikely to pay: they agree, or the best meets a lower bound."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from lmisyn.iterative.drivers.run import Candidate, Standing
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.model import ModelLoop
from lmisyn.problems.controllers.problem import Problem
from lmisyn.problems.templates import Hinf, Template
from lmisyn.problems.templates.hinf_norm import HinfNorm, point_at

from .merit import FLOOR

_MAX_STARTS = 2000
_NEWS = 1e-3  # a smaller gain in merit is the same optimum again
_SAME = 3e-3  # a start agrees with the best if it owes nothing to it, and ends so near it
# Fruitless starts that end the search: once four starts agree, once two do, and until then.
# A third of the first figure is too few for an optimum that one start in ten finds.
_AGREED, _BORNE_OUT = 4, 2
_WHEN_AGREED, _WHEN_BORNE_OUT, _WHILE_IN_DOUBT = 24, 48, 150
_ZERO = 10 * FLOOR
_NO_RESPONSE = 1e-13  # in balanced units


class StoppingRule:
    """Counts starts and never seconds, so that where it stops does not depend on the machine."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.starts = self.last_news = 0
        self.record: Candidate | None = None
        self.fresh_merits: list[float] = []
        self.floor = 0.0

    def is_met_after(self, found: Candidate, is_fresh: bool, best: Candidate) -> bool:
        """Take note of one more start, which has ``found`` this and left that the ``best``."""
        self.starts += 1
        if is_fresh and found.standing is Standing.FEASIBLE:
            self.fresh_merits.append(found.merit)
        record = self.record
        if record is None or best.standing < record.standing or best.merit < record.merit - _NEWS:
            self.record, self.last_news = best, self.starts
            if best.standing is Standing.FEASIBLE:
                self.floor = max(self.floor, unavoidable_level(self.problem, best.theta))
        if best.value is not None and 0 <= best.value < max(_ZERO, self.floor * (1 + _NEWS)):
            return True
        # The longer the best took to find, the longer a better one may take.
        enough = 2 * self.last_news + self._patience(best)
        return self.starts >= min(enough, _MAX_STARTS)

    def _patience(self, best: Candidate) -> int:
        agreeing = sum(merit < best.merit + _SAME for merit in self.fresh_merits)
        if agreeing >= _AGREED:
            return _WHEN_AGREED
        if agreeing >= _BORNE_OUT:
            return _WHEN_BORNE_OUT + 2 * self.problem.gains.size
        return _WHILE_IN_DOUBT


def unavoidable_level(problem: Problem, theta: Matrix) -> float:
    """A level of an H∞ objective that no gain beats, read off the stable loops at θ; or zero.

    Any other gain gives T11 + T12 Q T21 at each frequency, so what lies outside the range of T12,
    or in the kernel of T21, remains (Parrott). This only ends a search, and is never reported.
    """
    levels = [0.0]
    if type(problem.objective) is Hinf:
        for model in problem.models:
            with suppress(np.linalg.LinAlgError):
                loop = ModelLoop(model, problem.gains.gain(theta))
                for T11, T12, T21 in _responses(loop, problem.objective):
                    levels += [_out_of_reach(T11, T12), _out_of_reach(T11.T, T21.T)]
    return max(levels)


def _responses(loop: ModelLoop, objective: Template) -> Iterator[tuple[Matrix, Matrix, Matrix]]:
    """From w to z, from u to z and from w to y: at the loop's peak, at rest and at the fastest."""
    (z, w), (_, L, R), n = loop.model.channel(objective), loop.model.factors, loop.n
    A, B, C, D = loop.blocks
    for frequency in {HinfNorm().peak(loop.seen_by(objective))[1], 0.0, np.inf}:
        pencil = point_at(frequency, loop.sampled) * np.eye(n) - A
        from_w, from_u = np.linalg.solve(pencil, B[:, w]), np.linalg.solve(pencil, L[:n])
        T11 = C[z] @ from_w + D[z][:, w]
        yield T11, C[z] @ from_u + L[n + z], R[:, :n] @ from_w + R[:, n + w]


def _out_of_reach(T11: Matrix, T12: Matrix) -> float:
    U, sizes, _ = np.linalg.svd(T12, full_matrices=False)
    reach = U[:, sizes > _NO_RESPONSE]
    return float(np.linalg.norm(T11 - reach @ (reach.conj().T @ T11), 2))
