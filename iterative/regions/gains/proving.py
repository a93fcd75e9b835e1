"""Find the cuts and weights that prove a box stable. Floats steer; ``verify`` does the sums."""

import contextlib
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.regions.growth import point_box
from lmisyn.iterative.regions.splitting import Cut, Leaf, Stuck, split
from lmisyn.problems.arrays import Matrix
from lmisyn.verify import FormatError
from lmisyn.verify.documents.ranges import RangesCertificate
from lmisyn.verify.documents.schema import parse
from lmisyn.verify.exact.gains import check_proof, edges
from lmisyn.verify.exact.gains.bernstein import (
    MAX_CUT,
    MAX_STEPS,
    Map,
    Piece,
    TooLarge,
    minor_is_affordable,
    obligations,
)
from lmisyn.verify.exact.gains.loop import GainLoop
from lmisyn.verify.exact.matrix import nearest_float

from .cuts import Pair, Single
from .locating import LARGEST_GAIN, candidates
from .varying import Certificate, VaryingGains

_MAX_DEPTH = 150
_SHORT_TRY = 300
_STEPS_A_FACE = 3  # of splitting frequency, in the time that a face takes
_FAULTS = 4
_SHARES = {"frequency": 0.3, "edges": 0.8, "hurwitz": 0.3}  # of the time left, unless it is last
_MINOR_AFTER_EDGES = 0.03  # of the checker's limit: no budget can interrupt that expansion


@dataclass(frozen=True)
class Outcome:
    """The part of a box that resisted, perhaps with an unstable point; or a certificate."""

    part: Matrix
    hopeless: bool = False  # more steps would not have helped
    unstable: Matrix | None = None
    certificate: Certificate | None = None


def prove(gains: VaryingGains, box: Matrix, budget: Budget, steps: int = MAX_STEPS) -> Outcome:
    """Prove that stability is the same all over ``box``, both as doubles and as typed."""
    for loop, other in itertools.permutations((gains.loop, gains.loop.as_typed)):
        outcome = Prover(gains, loop).prove(box, budget, steps)
        if outcome.certificate is None or holds(other, gains.whole(box), outcome.certificate):
            return outcome
    return Outcome(box, hopeless=True)


def holds(loop: GainLoop, box: Matrix, certificate: Certificate) -> bool:
    """Whether the checker accepts ``certificate`` under the reading of ``loop``."""
    with contextlib.suppress(FormatError):
        checks = check_proof(loop, box, parse(certificate, RangesCertificate))
        return all(check.passed for check in checks)
    return False


class Prover:
    """Proofs under the reading of ``loop``."""

    def __init__(self, gains: VaryingGains, loop: GainLoop) -> None:
        self._gains, self._loop, self._groups = gains, loop, loop.groups(gains.indices)
        self._polynomial = (
            gains.polynomial if loop is gains.loop else loop.polynomial(gains.point, gains.indices)
        )

    def prove(self, box: Matrix, budget: Budget, limit: int) -> Outcome:
        """Try each way to rule out a crossing of the axis, in at most ``limit`` steps."""
        if edges.is_decisive(self._polynomial, self._groups):
            return self._prove(box, "edges", budget, MAX_STEPS)
        # Splitting frequency is quickest for an easy box. It is slow where the boundary runs along
        # a face and fails where several gains are unbounded, so it gets a short try first.
        tries = [("frequency", min(_SHORT_TRY, limit))]
        if by_edges := edges.applies(self._polynomial, box.tolist(), self._groups):
            like_edges = _STEPS_A_FACE * len(edges.faces(box.tolist(), self._groups))
            tries = [("frequency", min(like_edges, limit)), ("edges", limit)]
        if minor_is_affordable(self._polynomial, _MINOR_AFTER_EDGES if by_edges else 1.0):
            tries.append(("hurwitz", limit))
        tries.append(("frequency", limit))
        hopeless = set()
        for place, (crossing, allowed) in enumerate(tries, start=1):
            if crossing in hopeless:
                continue
            share = budget if place == len(tries) else budget.share(_SHARES[crossing])
            outcome = self._prove(box, crossing, share, allowed)
            if outcome.certificate is not None or outcome.unstable is not None:
                break
            if outcome.hopeless:
                hopeless.add(crossing)
        return outcome

    def _prove(self, box: Matrix, crossing: str, budget: Budget, limit: int) -> Outcome:
        certificate: Certificate = {"method": "split"}
        try:
            for name, cover in obligations(self._polynomial, self._loop.ends(box), crossing):
                tree = certificate[name] = split(cover, self._examine, budget, limit)
                if isinstance(tree, Stuck):
                    part = self._ranges(tree.piece)
                    return Outcome(part, not tree.exhausted, self._unstable_corner(part, True))
        except TooLarge:
            return Outcome(box)
        if crossing == "edges":
            certificate["edges"] = True
            return self.fault(box, budget) or Outcome(box, certificate=certificate)
        return Outcome(box, certificate=certificate)

    def fault(self, box: Matrix, budget: Budget) -> Outcome | None:
        """An unstable point on the edges; or else the first face that resists; or None."""
        resisting, ends = None, self._loop.ends(box)
        found = edges.faults(self._polynomial, ends, self._groups, lambda: budget.spent)
        try:
            for fault in itertools.islice(found, _FAULTS):
                face = [_ends(c) if isinstance(c, tuple) else [c, c] for c in fault.cells]
                outcome = on_face = Outcome(np.array(face, float), hopeless=True)
                for point in candidates(fault):
                    if not self._gains.is_stable(point):
                        return replace(on_face, unstable=point)
                    outcome = replace(on_face, part=point_box(point))  # a pole touches the axis
                resisting = resisting or outcome
        except TooLarge:
            return Outcome(box)
        return resisting

    def _examine(self, piece: Piece, depth: int) -> Leaf | Cut | None:
        advisor = Single(piece) if len(piece.coefficients) == 1 else Pair(piece)
        weights = advisor.weights()
        if weights is not None and piece.is_positive(weights):
            return Leaf(weights.tolist())
        if depth > _MAX_DEPTH or (cut := advisor.cut()) is None:
            return None
        across_gain = cut.axis < len(self._gains.indices)
        if across_gain and self._unstable_corner(self._ranges(piece), False) is not None:
            return None
        return Cut(cut.axis, min(max(cut.position, -MAX_CUT), MAX_CUT))

    def _ranges(self, piece: Piece) -> Matrix:
        return np.array([_ends(step) for step in piece.maps[: len(self._gains.indices)]])

    def _unstable_corner(self, box: Matrix, thorough: bool) -> Matrix | None:
        corners = np.array(list(itertools.product(*box)))
        corners = corners[np.all(np.abs(corners) < LARGEST_GAIN, axis=1)]
        if not len(corners):
            return None
        stable = self._gains.boundary.stable(corners)
        # A corner exactly on the boundary can look stable in floating point.
        suspects = [*corners[~stable], *corners[stable]] if thorough else corners[~stable][:2]
        return next((point for point in suspects if not self._gains.is_stable(point)), None)


def _ends(step: Map) -> list[float]:
    a, b, c, d = step
    far = nearest_float(fmpq(b, d)) if d else math.inf if b > 0 else -math.inf
    return sorted([nearest_float(fmpq(a, c)), far])
