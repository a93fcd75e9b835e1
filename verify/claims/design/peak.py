"""The peak-to-peak gain."""

from dataclasses import replace

import numpy as np

from lmisyn.verify.exact.closed_loop import ClosedLoop
from lmisyn.verify.exact.inequalities import (
    Witness,
    bordered,
    diagonal,
    dissipation,
    output_power,
    weights,
)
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
        return super().unknowns(loop) | {"impulse_multipliers": loop.blocks, "share": 1, "rate": 1}

    def inequalities(self, loop: ClosedLoop, witness: Witness, level: Number) -> list[AnyMatrix]:
        """V' + λV < μ|w|², so λV ≤ μ; and |z|²/γ < λV + (γ − μ)|w|². V⁺ − V when sampled.

        Each holds for every error by its own multipliers.
        """
        kind, eta, decay = type(loop.A), witness.impulse_multipliers, witness.P * witness.rate
        q, inputs = slice(len(loop.q_blocks)), loop.B.shape[1]
        stored = dissipation(replace(loop, C=loop.C[q, :], D=loop.D[q, :]), witness, witness.share)
        others = stored.shape[0] - loop.states
        invariant = stored + diagonal(decay, kind.zeros(others, others))
        whole, spent = (
            kind(np.diag(weights(loop.p_blocks, of_p, inputs, of_w)))
            for of_p, of_w in ((eta, level), ([0.0] * loop.blocks, witness.share))
        )
        outputs = output_power(loop, kind.block([[loop.C, loop.D]]), eta, level)
        return [-witness.P, invariant, bordered(-diagonal(decay, whole - spent), outputs)]

    def measure(self, system: System, tolerance: float) -> Measurement:
        return Measurement(peak_norm(*system), system)

    def simulate(self, system: System, found: Measurement) -> float:
        return worst_input_peak(system)
