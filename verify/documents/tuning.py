"""The file of a tuned process PID."""

from .design import StabilityCertificate
from .fields import SIGN
from .parts import LoopController, Process
from .schema import Figure, FigureRows, Header, Number, Part


class Peaks(Part, frozen=True):
    """Peaks over all frequencies, or limits on them."""

    S: Figure = None
    T: Figure = None
    CS: Figure = None


class StepFigures(Part, frozen=True):
    """One step response: ``overshoot`` for a set point, ``peak`` for a load."""

    overshoot: Figure = None
    peak: Figure = None
    settling_time: Figure = None
    offset: Figure = None
    iae: Figure = None
    ise: Figure = None


class Responses(Part, frozen=True):
    """For a unit step in each set point, and in each load."""

    set_point: list[StepFigures]
    load: list[StepFigures]


class Placement(Part, frozen=True):
    """The pole that was asked for, as [real, imaginary], and what is guaranteed of the others."""

    pole: list[Number]
    dominance: Number | None = None
    kp_interval: list[Figure] | None = None


class PlacedPoles(Part, frozen=True):
    """The rightmost poles, as measured."""

    poles: FigureRows
    error: Figure
    dominance: Figure


class LoopRecord(Part, frozen=True):
    """How a recipe tuned one loop. It is never checked."""

    input: int
    equivalent_model: str | None = None
    closed_loop_time: Figure = None
    form: str | None = None
    model: str | None = None
    pole: str | None = None
    Kp: Figure = None
    dominance: Figure = None
    kp_interval: list[Figure] | None = None


class TuningSearch(Part, frozen=True):
    """How the lmi method found the gains. It is never checked."""

    objective: str
    stop: str
    history: list[Figure]
    raised: dict[str, Number] | None = None  # each raised limit over its default


class TuningDocument(Header, frozen=True, tag="tuning"):
    """A PID for u = K (r − y), with figures measured on the true delays."""

    plant: Process
    method: str | None = None
    controller: LoopController | None = None
    limits: Peaks | None = None
    placement: Placement | None = None
    achieved: Figure = None
    peaks: Peaks | None = None
    input_peak: Figure = None
    responses: Responses | None = None
    placed: PlacedPoles | None = None
    certificate: StabilityCertificate | None = None
    loops: list[LoopRecord] | None = None
    search: TuningSearch | None = None

    def __post_init__(self) -> None:
        pid = self.controller
        if pid and (pid.Kp is None or pid.sign != SIGN or isinstance(pid.tau, list)):
            raise ValueError(f"the controller must be a PID for {SIGN}, with at most one tau")
