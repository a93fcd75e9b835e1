"""The energy-to-peak gain, or generalised H2 norm."""

from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.closed_loop import ClosedLoop
from lmisyn.verify.exact.matrix import AnyMatrix, Number
from lmisyn.verify.numeric.norms.system import largest_singular_value

from .h2 import H2Claim


class EnergyToPeakClaim(H2Claim):
    """The peak of vᵀz is the H2 norm of the transposed loop from v, so W ≺ γI bounds every v."""

    name, words = "energy-to-peak", "energy-to-peak gain"

    def pose(self, loop: ClosedLoop, level: Number) -> ClosedLoop:
        A, B, C, D = loop.A.T, loop.C.T, loop.B.T, loop.D.T
        return ClosedLoop(A, B, C, D, loop.dt, loop.q_blocks, loop.p_blocks)

    def cost(self, W: AnyMatrix) -> AnyMatrix:
        return W

    def size(self, factor: Matrix) -> float:
        return float(largest_singular_value(factor))
