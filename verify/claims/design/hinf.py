"""The H∞ norm."""

from lmisyn.verify.numeric.norms import System, hinf_norm
from lmisyn.verify.numeric.simulate import sinusoid_gain
from lmisyn.verify.numeric.worst_case import Measurement

from .claim import Claim


class HinfClaim(Claim):
    """Proved by the bounded-real lemma, which is the dissipation inequality as it stands."""

    name, words, simulation = "hinf", "H∞ norm", "sinusoid"

    def measure(self, system: System, tolerance: float) -> Measurement:
        value, frequency = hinf_norm(*system, tolerance)
        return Measurement(value, system, frequency)

    def simulate(self, system: System, found: Measurement) -> float:
        return sinusoid_gain(system, found.frequency or 0.0)
