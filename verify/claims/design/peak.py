"""The peak-to-peak gain."""

from collections.abc import Sequence

from lmisyn.verify.exact.closed_loop import ClosedLoop
from lmisyn.verify.exact.inequalities import Witness, bordered, diagonal, output_power
from lmisyn.verify.exact.matrix import AnyMatrix, Number
from lmisyn.verify.numeric.norms import System, peak_norm
from lmisyn.verify.numeric.simulate import worst_input_peak
from lmisyn.verify.numeric.worst_case import Measurement

from .claim import Claim


class PeakClaim(Claim):
    """Proved by one invariant ellipsoid (Scherer, Gahinet and Chilali 1997, section III-E)."""

    name, words, simulation = "peak", "peak gain", "worst input"
    measuring_cost = 5.0

    def unknowns(self, loop: ClosedLoop) -> dict[str, int]:
        return super().unknowns(loop) | {"share": 1, "rate": 1}

    def inequalities(self, loop: ClosedLoop, witness: Witness, level: Number) -> list[AnyMatrix]:
        """V' + λV < μ|w|², so λV ≤ μ; and |z|²/γ < λV + (γ − μ)|w|²."""
        kind, P = type(loop.A), witness.P
        I, PB = kind.eye(loop.B.shape[1]), P @ loop.B
        decay, share = P * witness.rate, I * witness.share
        invariant = kind.block([[(P @ loop.A).he() + decay, PB], [PB.T, -share]])
        outputs = output_power(loop, kind.block([[loop.C, loop.D]]), (), level)
        return [-P, invariant, bordered(-diagonal(decay, I * level - share), outputs)]

    def unprovable(self, loops: Sequence[ClosedLoop]) -> str | None:
        if loops[0].blocks or loops[0].dt:
            return "the peak certificate covers only continuous loops without uncertain blocks"
        return None

    def measure(self, system: System, tolerance: float) -> Measurement:
        return Measurement(peak_norm(*system), system)

    def simulate(self, system: System, found: Measurement) -> float:
        return worst_input_peak(system)
