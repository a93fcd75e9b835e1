"""Pole regions. Each is proved as the stability of a mapped loop."""

import numpy as np

from lmisyn.verify.exact.closed_loop import ClosedLoop
from lmisyn.verify.exact.matrix import Number
from lmisyn.verify.exact.regions import mapped
from lmisyn.verify.numeric.norms import System
from lmisyn.verify.numeric.simulate import free_response
from lmisyn.verify.numeric.worst_case import Measurement

from .claim import Claim


class RegionClaim(Claim):
    def pose(self, loop: ClosedLoop, level: Number) -> ClosedLoop:
        return mapped(loop, self.name, level)

    def simulate(self, system: System, found: Measurement) -> float:
        return free_response(system)


class DecayClaim(RegionClaim):
    name, words, simulation = "decay", "largest real part of a pole", "decay"

    def measure(self, system: System, tolerance: float) -> Measurement:
        return Measurement(float(system.poles().real.max(initial=-np.inf)), system)


class RadiusClaim(RegionClaim):
    name, words, simulation = "radius", "largest modulus of a pole", "decay"

    def measure(self, system: System, tolerance: float) -> Measurement:
        return Measurement(float(np.abs(system.poles()).max(initial=-np.inf)), system)


class DampingClaim(RegionClaim):
    name, words = "damping", "negative of the least damping"

    def measure(self, system: System, tolerance: float) -> Measurement:
        return Measurement(float(np.cos(np.angle(system.poles())).max(initial=-1)), system)
