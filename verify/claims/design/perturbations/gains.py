"""Gains on the controls, or from z to w: constant in a box, or nonlinear in a sector."""

from dataclasses import replace

from flint import fmpq

from lmisyn.verify.documents.design_problem import Blocks, indices
from lmisyn.verify.documents.fields import FormatError
from lmisyn.verify.exact.closed_loop import ClosedLoop, Interconnection
from lmisyn.verify.exact.inequalities import diagonal
from lmisyn.verify.exact.lure import circle
from lmisyn.verify.exact.matrix import Reading, read_number
from lmisyn.verify.exact.perturbed import close_around, corners_fall, signals_of, system_matrix

from .base import Conditions, Lift, PerturbationClaim, in_words, require_small


class _GainClaim(PerturbationClaim):
    def opened(
        self, link: Interconnection, plant: Blocks, read: Reading
    ) -> tuple[ClosedLoop, list[tuple[fmpq, fmpq]]]:
        """The loop from p to q, and the ends of each p/q. On the controls, u + p is applied."""
        claim, S, (_, u, z, _) = self.claim, system_matrix(plant, read), signals_of(plant)
        (n, nw), into, out, nominal = plant["B1"].shape, S[:, -len(u) :], u, 1
        if claim.inputs is not None or claim.outputs is not None:
            into = S[:, [n + i for i in indices(claim.inputs or [], "inputs", nw)]]
            out, nominal = z[list(indices(claim.outputs or [], "outputs", len(z)))], 0
        if not into.shape[1] == len(out) == len(self.ends) > 0:
            raise FormatError(
                f"a {claim.type} claim needs one input, output and range for each gain"
            )
        ends = [
            (read_number(read, a) - nominal, read_number(read, b) - nominal) for a, b in self.ends
        ]
        return close_around(link, plant, S, into, out, read), ends

    @property
    def ends(self) -> list[tuple[float, float]]:
        low, high = self.claim.low or [], self.claim.high or []
        if len(low) != len(high) or any(a > b for a, b in zip(low, high, strict=True)):
            raise FormatError("each gain needs a 'low' that is not above its 'high'")
        return list(zip(low, high, strict=True))

    @property
    def place(self) -> str:
        if self.claim.inputs is None:
            return "on the control" + "s" * (len(self.ends) > 1)
        return f"from z{self.claim.outputs} to w{self.claim.inputs}"


class GainRangeClaim(_GainClaim):
    def conditions(self, link: Interconnection, plant: Blocks, read: Reading) -> Conditions:
        loop, ends = self.opened(link, plant, read)
        n, m = loop.B.shape
        require_small(n + m, 2**m)
        return Conditions(
            {"P": [n] * 2**m, "N": [(n + m, m)]},
            lambda at, lift: corners_fall(_lifted(loop, lift), ends, at["P"], at["N"][0]),
        )

    def words(self) -> str:
        what = "every constant gain" if len(self.ends) == 1 else "all constant gains"
        return f"for {what} in {in_words(self.ends)} {self.place}"


class SectorClaim(_GainClaim):
    def conditions(self, link: Interconnection, plant: Blocks, read: Reading) -> Conditions:
        loop, ends = self.opened(link, plant, read)
        (n, m), decay = loop.B.shape, read_number(read, self.claim.decay or 0.0)
        if decay < 0 or (decay and loop.dt is not None):
            raise FormatError("a sector's decay cannot be negative, and needs continuous time")
        require_small(n + m, 1)
        return Conditions(
            {"P": [n], "S": [1] * m},
            lambda at, lift: circle(
                _lifted(loop, lift), ends, decay, at["P"][0], diagonal(*at["S"])
            ),
        )

    def words(self) -> str:
        one = len(self.ends) == 1
        what = "every nonlinearity in the sector" if one else "all nonlinearities in the sectors"
        fast = f", with a decay rate above {self.claim.decay!r}," * bool(self.claim.decay)
        return f"{fast} for {what} {in_words(self.ends)} {self.place}".lstrip()


def _lifted(loop: ClosedLoop, lift: Lift) -> ClosedLoop:
    return replace(loop, A=lift(loop.A), B=lift(loop.B), C=lift(loop.C), D=lift(loop.D))
