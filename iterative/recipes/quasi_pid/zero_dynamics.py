"""Steps 1 to 3 of Shimizu and Tamura's Procedures I and II: stable zero dynamics (36)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space, solve_continuous_are

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.conditions import unit_free_rank
from lmisyn.problems.models.plant import Plant

from .assignment import assigning_gains

_SINGULAR = 1e-6


class NotApplicable(Exception):
    """A procedure cannot stabilise these zero dynamics. The message says why."""


@dataclass(frozen=True)
class ZeroDynamics:
    """The plant under u = −K̄ y − Kd y', where K̄ = Kp + H_I D'⁻¹ (41). It is well posed."""

    plant: Plant
    K_bar: Matrix
    Kd: Matrix

    def __post_init__(self) -> None:
        if np.abs(np.linalg.eigvals(self.coupling)).min() < _SINGULAR:
            raise NotApplicable("its derivative gain makes I + Kd C B singular")
        if self.poles.real.max() >= 0:
            raise NotApplicable("its gains leave the zero dynamics unstable")

    @property
    def coupling(self) -> Matrix:
        """I + Kd C B, which multiplies u once y' is written out."""
        return np.eye(self.plant.ncon) + self.Kd @ self.plant.C2 @ self.plant.B2

    @property
    def matrix(self) -> Matrix:
        """The state matrix (37)."""
        A, B, C = self.plant.A, self.plant.B2, self.plant.C2
        return A - B @ np.linalg.solve(self.coupling, self.K_bar @ C + self.Kd @ C @ A)

    @property
    def poles(self) -> Matrix:
        return np.linalg.eigvals(self.matrix)

    @property
    def tolerates_filter(self) -> bool:
        """Whether a fast filter on the derivative keeps stability: its poles are −coupling / τ."""
        return bool(np.linalg.eigvals(self.coupling).real.min() > 0)


def optimal_state_gain(plant: Plant, Q: Matrix, R: Matrix) -> Matrix:
    """K_η = R⁻¹ Bᵀ P from the Riccati equation of Remark 1."""
    try:
        P = solve_continuous_are(plant.A, plant.B2, Q, R)
    except ValueError as error:
        raise NotApplicable("the Riccati equation has no stabilising solution") from error
    return np.linalg.solve(R, plant.B2.T @ P)


def placing_state_gain(plant: Plant, poles: Matrix, random: np.random.Generator) -> Matrix:
    """A small K_η for which A − B K_η has these ``poles``."""
    gains = list(assigning_gains(plant.A, plant.B2, np.eye(plant.states), poles, random))
    if not gains:
        raise NotApplicable("no state feedback was found that assigns the poles")
    return min(gains, key=lambda K: float(np.linalg.norm(K)))


def from_state_gain(plant: Plant, K: Matrix) -> ZeroDynamics:
    """Procedure I: solve K̄ C + Kd C (A − B K_η) = K_η (42), with the smallest Kd."""
    A, B, C = plant.A, plant.B2, plant.C2
    rates, unseen = C @ (A - B @ K), null_space(C)
    Kd = K @ unseen @ np.linalg.pinv(rates @ unseen, rcond=1e-11)
    K_bar = (K - Kd @ rates) @ np.linalg.pinv(C)
    if np.abs(K_bar @ C + Kd @ rates - K).max() > 1e-7 * np.abs(K).max():
        if 2 * plant.nmeas < plant.states:
            raise NotApplicable(f"2m ≥ n fails, with m = {plant.nmeas} and n = {plant.states}")
        raise NotApplicable("[C; C (A − B K)] does not have full column rank")
    return ZeroDynamics(plant, K_bar, Kd)


def from_output_gain(plant: Plant, F: Matrix) -> ZeroDynamics:
    """Procedure II: the gains (53–54) that make the zero dynamics A − B F_η [C; C A]."""
    F1, F2 = np.hsplit(F, 2)
    inverse_coupling = np.eye(plant.ncon) - F2 @ plant.C2 @ plant.B2
    if np.abs(np.linalg.eigvals(inverse_coupling)).min() < _SINGULAR:
        raise NotApplicable("its output gain makes I − C B F2 singular")
    return ZeroDynamics(plant, *(np.linalg.solve(inverse_coupling, part) for part in (F1, F2)))


def from_poles(plant: Plant, poles: Matrix, random: np.random.Generator) -> ZeroDynamics:
    """Procedure II with eigenvalue assignment, preferring small gains that tolerate a filter."""
    A, B, C = plant.A, plant.B2, plant.C2
    C_eta = np.vstack([C, C @ A])
    outputs, inputs = unit_free_rank(C_eta), unit_free_rank(B)
    if outputs + inputs <= plant.states:
        raise NotApplicable(
            f"2m + r > n fails, with rank [C; C A] = {outputs}, rank B = {inputs} "
            f"and n = {plant.states}"
        )
    found = []
    for F in assigning_gains(A, B, C_eta, poles, random):
        try:
            found.append(from_output_gain(plant, F))
        except NotApplicable:
            continue
    if not found:
        raise NotApplicable("no output feedback was found that assigns the poles")
    speed = np.abs(poles).max()
    return min(
        found,
        key=lambda z: (not z.tolerates_filter, np.linalg.norm(np.hstack([z.K_bar, speed * z.Kd]))),
    )
