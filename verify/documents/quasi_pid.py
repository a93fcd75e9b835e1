"""The file of a PID with a leaky integral."""

from typing import Literal

from .design import StabilityCertificate
from .fields import Matrix, matrix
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

    def __post_init__(self) -> None:
        if self.plant.dt is not None:
            raise ValueError("the plant of a quasi-PID has no 'dt'")

    def matrices(self) -> list[Matrix]:
        """A, B and C; and Kp, Ki, Kd and D."""
        A, B, C = plant_matrices(self.plant)
        shapes = dict.fromkeys(("Kp", "Ki", "Kd"), (B.shape[1], len(C))) | {"D": (len(C), len(C))}
        return [A, B, C, *(matrix(getattr(self.controller, k), k, *shapes[k]) for k in shapes)]


def plant_matrices(plant: StrictlyProperPlant) -> tuple[Matrix, Matrix, Matrix]:
    """A, B and C, which must fit together."""
    n = len(plant.A)
    return matrix(plant.A, "A", n, n), matrix(plant.B2, "B2", n), matrix(plant.C2, "C2", None, n)
