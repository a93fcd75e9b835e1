"""The file of a sampled law for noisy measurements."""

from typing import Literal

from .design import StabilityCertificate
from .parts import StrictlyProperPlant, UnitySign
from .schema import Figure, FigureRows, Header, Number, Part, Rows


class SampledGains(Part, frozen=True):
    """The constant gains at which the law settles."""

    type: Literal["pi", "pid"]
    sign: UnitySign
    Kp: Rows
    Ki: Rows
    Kd: Rows


class Covariances(Part, frozen=True):
    """The covariance of each source of noise. A missing one is zero."""

    measurement_noise: Rows | None = None
    process_noise: Rows | None = None
    input_noise: Rows | None = None
    drift: Rows | None = None
    reference_drift: Rows | None = None


class LawSettings(Part, frozen=True):
    """What the time-varying law needs: the first three for a recursion, the rest if model-free."""

    initial_covariance: Rows | None = None
    state_matrix: Rows | None = None
    weight: Rows | None = None
    gain: Rows | None = None
    gamma: Number | None = None
    gain_decay: Number | None = None
    gain_floor: Number | None = None
    saturation: list[Figure] | None = None


class SampledLawDocument(Header, frozen=True, tag="sampled-law"):
    """A law for u = K (r − y), with the proof that its constant gains give a stable loop."""

    method: Literal["stochastic-pid", "suboptimal-pid", "two-gain", "two-gain-output", "model-free"]
    plant: StrictlyProperPlant
    noise: Covariances
    law: LawSettings
    controller: SampledGains | None = None
    achieved: Figure = None
    error_covariance: Rows | None = None
    believed_covariance: FigureRows | None = None
    certificate: StabilityCertificate | None = None
