"""Find the cuts and weights that prove a box stable. Floats steer; ``verify`` does the sums."""

import contextlib
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.problems.arrays import Matrix
from lmisyn.verify.exact.gains import edges
from lmisyn.verify.exact.gains.cover import (
    MAX_CUT,
    MAX_STEPS,
    Cover,
    Map,
    TooLarge,
    minor_is_affordable,
    obligations,
)
from lmisyn.verify.numeric.gain_boundary import Boundary

from .advice import Pair, Single
from .locating import candidates

_MAX_DEPTH = 150
_SHORT_TRY = 300
_STEPS_A_FACE = 3  # of splitting frequency, in the time that a face takes
_FAULTS = 4


@dataclass
class Outcome:
    """A certificate, or an unstable point, or neither and the piece that resisted."""

    certificate: dict[str, Any] | None = None
    unstable: Matrix | None = None
    stuck: list[list[float]] = field(default_factory=list)
    hopeless: bool = False  # more steps would not have helped


class Splitter:
    """Proves boxes for one polynomial. ``is_stable`` is the exact test of a point."""

    def __init__(
        self,
        polynomial: Matrix,
        groups: list[list[int]],
        boundary: Boundary,
        is_stable: Callable[[Matrix], bool],
    ) -> None:
        self._groups = groups
        self._polynomial, self._boundary, self._is_stable = polynomial, boundary, is_stable

    def prove(self, box: Matrix, budget: Budget, steps: int | None = None) -> Outcome:
        """Prove that stability is the same all over ``box``, in at most ``steps`` steps."""
        if edges.is_decisive(self._polynomial, self._groups):
            return self._prove(box, "edges", budget, MAX_STEPS)
        # Splitting frequency is quickest for an easy box. It is slow where the boundary runs along
        # a face and fails where several gains are unbounded, so it gets a short try first.
        limit = steps or MAX_STEPS
        tries = [("frequency", min(_SHORT_TRY, limit))]
        if by_edges := edges.applies(self._polynomial, box.tolist(), self._groups):
            like_edges = _STEPS_A_FACE * len(edges.faces(box.tolist(), self._groups))
            tries = [("frequency", min(like_edges, limit)), ("edges", limit)]
        # The budget cannot interrupt the expansion of the determinant.
        if minor_is_affordable(self._polynomial, 0.03 if by_edges else 1.0):
            tries.append(("hurwitz", limit))
        tries.append(("frequency", limit))
        hopeless = set()
        for place, (crossing, allowed) in enumerate(tries, start=1):
            if crossing in hopeless:
                continue
            share = (
                budget if place == len(tries) else budget.share(0.8 if crossing == "edges" else 0.3)
            )
            outcome = self._prove(box, crossing, share, allowed)
            if outcome.certificate is not None or outcome.unstable is not None:
                break
            if outcome.hopeless:
                hopeless.add(crossing)
        return outcome

    def _prove(self, box: Matrix, crossing: str, budget: Budget, limit: int) -> Outcome:
        certificate: dict[str, Any] = {"method": "split"}
        try:
            for name, cover in obligations(self._polynomial, box.tolist(), crossing):
                steps = certificate[name] = []
                failure = self._clear(cover, steps, len(box), budget, limit)
                if failure is not None:
                    return failure
            if crossing == "edges":
                return self._fault(box, budget) or Outcome(certificate | {"edges": True})
        except TooLarge:
            return Outcome(stuck=box.tolist())
        return Outcome(certificate)

    def unstable_point(self, box: Matrix, budget: Budget) -> Matrix | None:
        """One on the edges of ``box``, if they have one."""
        with contextlib.suppress(TooLarge):
            return (self._fault(box, budget) or Outcome()).unstable
        return None

    def _fault(self, box: Matrix, budget: Budget) -> Outcome | None:
        """An unstable point on the edges; or else the first face that resists; or None."""
        resisting = None
        found = edges.faults(self._polynomial, box.tolist(), self._groups, lambda: budget.spent)
        for fault in itertools.islice(found, _FAULTS):
            face = [sorted(_ends(c)) if isinstance(c, tuple) else [c, c] for c in fault.cells]
            stuck = face
            for point in candidates(fault):
                if not self._is_stable(point):
                    return Outcome(unstable=point, stuck=face, hopeless=True)
                stuck = np.column_stack([point, point]).tolist()  # a pole only touches the axis
            resisting = resisting or Outcome(stuck=stuck, hopeless=True)
        return resisting

    def _clear(
        self, cover: Cover, steps: list[Any], gains: int, budget: Budget, limit: int
    ) -> Outcome | None:
        """Work through ``cover``, recording the steps. None means that it is all proved."""
        while cover.pending:
            piece = cover.pending[-1]
            advisor = Single(piece) if len(piece.coefficients) == 1 else Pair(piece)
            weights = advisor.weights()
            if weights is not None and cover.discharge(weights):
                steps.append(weights.tolist())
                continue
            exhausted = budget.spent or len(steps) + len(cover.pending) + 2 > limit
            cut = None if exhausted or piece.depth > _MAX_DEPTH else advisor.cut()
            if cut is None or cut[0] < gains:
                ranges = [sorted(_ends(step)) for step in piece.maps[:gains]]
                point = self._unstable_corner(ranges, thorough=cut is None)
                if point is not None or cut is None:
                    return Outcome(unstable=point, stuck=ranges, hopeless=not exhausted)
            steps.append([cut[0], min(max(cut[1], -MAX_CUT), MAX_CUT)])
            cover.cut(*steps[-1])
        return None

    def _unstable_corner(self, ranges: list[list[float]], thorough: bool) -> Matrix | None:
        corners = np.array(list(itertools.product(*ranges)))
        corners = corners[np.all(np.abs(corners) < 1e50, axis=1)]
        if not len(corners):
            return None
        # A corner exactly on the boundary can look stable in floating point.
        suspects = corners if thorough else corners[~self._boundary.stable(corners)][:2]
        return next((point for point in suspects if not self._is_stable(point)), None)


def _ends(step: Map) -> tuple[float, float]:
    a, b, c, d = step
    return _quotient(a, c), _quotient(b, d)


def _quotient(top: int, bottom: int) -> float:
    if not bottom or top.bit_length() - bottom.bit_length() > 1000:
        return math.inf if top > 0 else -math.inf
    return top / bottom
