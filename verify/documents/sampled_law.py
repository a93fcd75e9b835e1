"""The file of a sampled law for noisy measurements."""

from typing import Literal

import numpy as np

from .design import StabilityCertificate
from .fields import Matrix, matrix
from .parts import StrictlyProperPlant, UnitySign
from .quasi_pid import plant_matrices
from .schema import Figure, FigureRows, Header, Number, Part, Rows

Method = Literal["stochastic-pid", "suboptimal-pid", "two-gain", "two-gain-output", "model-free"]

_MODEL_FREE = ("gain", "gamma", "gain_decay", "gain_floor")
_ROUNDED_ZERO = 1e-9  # in a covariance whose variances are scaled to one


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

    method: Method
    plant: StrictlyProperPlant
    noise: Covariances
    law: LawSettings
    controller: SampledGains | None = None
    achieved: Figure = None
    error_covariance: Rows | None = None
    believed_covariance: FigureRows | None = None
    certificate: StabilityCertificate | None = None

    def __post_init__(self) -> None:
        if self.plant.dt is None or self.plant.dt <= 0:
            raise ValueError("the plant must be sampled")
        if self.controller and self.controller.type != "pid"[: self.terms]:
            raise ValueError(f"the {self.method} law ends at no {self.controller.type} controller")
        if self.controller and self.terms == 2 and self.gains()[2].any():
            raise ValueError("Kd must be zero in a pi controller")
        owner, law, (n, q), p = f"the {self.method} law", self.law, *self._sizes()
        on_outputs, rough = self.method == "two-gain-output", self.method == "suboptimal-pid"
        drift = "reference_drift" if on_outputs else "drift"
        white = () if rough else ("process_noise", "input_noise")
        self.noise._allow_only(owner, "measurement_noise", drift, *white)
        self.noise._require("measurement_noise", drift)
        self.sources()
        if self.method != "model-free":
            law._allow_only(owner, "initial_covariance", *("state_matrix", "weight") * rough)
            _covariance(
                law.initial_covariance, "initial_covariance", 2 * (p if on_outputs else q) + n
            )
            _covariance(law.weight or np.eye(3 * p).tolist(), "weight", 3 * p)
            matrix(law.state_matrix or self.plant.A, "state_matrix", n, n)
            return
        law._allow_only(owner, *_MODEL_FREE, "saturation")
        matrix(law.gain, "gain", q, p)
        [[gamma, *shares]] = matrix([[law.gamma, law.gain_decay, law.gain_floor]], "the law")
        limits = matrix([law.saturation or [1] * q], "saturation", 1, q)
        if not (1 < gamma < 2 and 0 <= min(shares) <= max(shares) <= 1 and limits.min() > 0):
            raise ValueError(f"a setting of {owner} is out of its range")

    @property
    def dt(self) -> float:
        return self.plant.dt or 0.0

    @property
    def terms(self) -> int:
        """How many of K1, K2 and K3 the method has."""
        return 3 if self.method.endswith("pid") else 2

    @property
    def error_settles(self) -> bool:
        """Too few inputs cannot follow a reference that drifts, so its error grows for ever."""
        (_, q), p = self._sizes()
        return p <= q or not self.sources()["reference_drift"].any()

    def gains(self) -> tuple[Matrix, Matrix, Matrix]:
        """Kp, Ki and Kd."""
        (_, q), p = self._sizes()
        Kp, Ki, Kd = (matrix(getattr(self.controller, k), k, q, p) for k in ("Kp", "Ki", "Kd"))
        return Kp, Ki, Kd

    def sources(self) -> dict[str, Matrix]:
        """The covariance of every source of noise."""
        (n, q), p = self._sizes()
        sizes = dict(zip(Covariances.__struct_fields__, (p, n, q, q, p), strict=True))
        given = {
            name: _covariance(M, name, sizes[name]) for name, M in self.noise.present().items()
        }
        return {name: np.zeros((size, size)) for name, size in sizes.items()} | given

    def _sizes(self) -> tuple[tuple[int, ...], int]:
        return plant_matrices(self.plant)[1].shape, len(self.plant.C2)


def _covariance(rows: Rows | None, name: str, size: int) -> Matrix:
    M = matrix(rows, name, size, size)
    scale = np.sqrt(np.where(M.diagonal() > 0, M.diagonal(), np.abs(M).max() or 1))
    if (M != M.T).any() or np.linalg.eigvalsh(M / scale / scale[:, None])[0] < -_ROUNDED_ZERO:
        raise ValueError(f"{name} must be symmetric and positive semidefinite")
    return M
