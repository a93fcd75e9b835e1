"""The checker's table of claims."""

from lmisyn.verify.documents.fields import FormatError

from . import energy_to_peak, h2, hinf, peak, poles
from .claim import Claim

REGIONS = {c.name: c for c in (poles.DecayClaim(), poles.DampingClaim(), poles.RadiusClaim())}
NORMS = {
    claim.name: claim
    for claim in (
        hinf.HinfClaim(),
        h2.H2Claim(),
        peak.PeakClaim(),
        energy_to_peak.EnergyToPeakClaim(),
    )
}


def claim_for(kind: str, is_norm: bool) -> Claim:
    table = NORMS if is_norm else REGIONS
    if kind not in table:
        raise FormatError(f"unknown claim type {kind!r:.60}")
    return table[kind]
