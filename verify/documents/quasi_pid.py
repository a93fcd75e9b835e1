"""The file of a PID with a leaky integral."""

from typing import Literal

from .design import StabilityCertificate
from .parts import StrictlyProperPlant, UnitySign
from .schema import Figure, FigureRows, Header, Number, Part, Rows


class QuasiPidGains(Part, frozen=True):
    """The three gains, and the matrix D by which the integral leaks."""

    type: Literal["quasi-pid"]
    sign: UnitySign
    Kp: Rows
    Ki: Rows
    Kd: Rows
    D: Rows


class Construction(Part, frozen=True):
    """How the gains follow from Γ and the zero dynamics."""

    procedure: Literal["I", "II", "lmi"]
    gamma: list[Number]
    integral: Rows
    zero_dynamics_poles: FigureRows
    smallest_gamma: Figure = None


class SetPoint(Part, frozen=True):
    """An equilibrium of the plant."""

    output: list[Number]
    state: list[Number]
    input: list[Number]


class QuasiPidDocument(Header, frozen=True, tag="quasi-pid"):
    """A quasi-PID for u = K (r − y), with the proof that its loop is stable."""

    plant: StrictlyProperPlant
    controller: QuasiPidGains | None = None
    construction: Construction | None = None
    set_point: SetPoint | None = None
    achieved: Figure = None
    certificate: StabilityCertificate | None = None
