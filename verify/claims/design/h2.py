"""The H2 norm."""

from collections.abc import Sequence

import numpy as np

from lmisyn.verify.documents.fields import Matrix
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
from lmisyn.verify.numeric.norms import System, hinf_norm
from lmisyn.verify.numeric.norms.h2 import impulse_factor
from lmisyn.verify.numeric.norms.system import largest_singular_value
from lmisyn.verify.numeric.simulate import simulated_impulse_factor
from lmisyn.verify.numeric.worst_case import Measurement

from .claim import Claim

_ROUNDED_PATH = 1e-9  # of the H∞ norm; a smaller D is what rounding left of a cancellation


class H2Claim(Claim):
    """The energy in z from a state x is below γ xᵀPx, and an impulse w leaves less than wᵀWw."""

    name, words, simulation = "h2", "H2 norm", "output energy"
    needs_no_direct_path = True

    def unknowns(self, loop: ClosedLoop) -> dict[str, int]:
        inputs = loop.B.shape[1] - len(loop.p_blocks)
        return super().unknowns(loop) | {"W": inputs, "impulse_multipliers": loop.blocks}

    def inequalities(self, loop: ClosedLoop, witness: Witness, level: Number) -> list[AnyMatrix]:
        kind, P, eta = type(loop.A), witness.P, witness.impulse_multipliers
        R = kind(np.diag(weights(loop.p_blocks, eta, len(loop.p_blocks), 0)))
        at_once = loop.D[: len(loop.q_blocks), :] if loop.dt is None else loop.D
        outputs = output_power(loop, at_once, eta, level)
        impulse = bordered(-diagonal(R, witness.W), (P @ loop.B, P), outputs)
        cost = self.cost(witness.W)
        total = cost - kind.eye(cost.shape[0]) * level
        return [-P, dissipation(loop.without_w(), witness, level), impulse, total]

    def cost(self, W: AnyMatrix) -> AnyMatrix:
        """The matrix that must stay below γI."""
        return type(W)([[W.trace()]])

    def size(self, factor: Matrix) -> float:
        """The norm, from a factor of the impulse response's Gramian."""
        return float(np.linalg.norm(factor))

    def unprovable(self, loops: Sequence[ClosedLoop]) -> str | None:
        p, q = len(loops[0].p_blocks), len(loops[0].q_blocks)

        def present(rows: slice, columns: slice) -> bool:
            return not all(loop.D[rows, columns].is_zero() for loop in loops)

        z, w = slice(q, None), slice(p, None)
        through_errors = present(z, slice(p)) and present(slice(q), w)
        if loops[0].dt is None and (present(z, w) or through_errors):
            return "the direct path from w to z is not exactly zero"
        return None

    def measure(self, system: System, tolerance: float) -> Measurement:
        direct = largest_singular_value(system.D) if system.dt is None else 0.0
        rounded = direct > 0 and direct < _ROUNDED_PATH * hinf_norm(*system).value
        factor = impulse_factor(system._replace(D=0 * system.D) if rounded else system)
        return Measurement(np.inf if factor is None else self.size(factor), system)

    def simulate(self, system: System, found: Measurement) -> float:
        return self.size(simulated_impulse_factor(system))
