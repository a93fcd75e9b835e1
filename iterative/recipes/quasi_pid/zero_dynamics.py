"""Steps 1 to 3 of Shimizu and Tamura's Procedures I and II: stable zero dynamics (36)."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space, solve_continuous_are

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.conditions import unit_free_rank
from lmisyn.problems.models.plant import Plant

from .assignment import assigning_gains

_SINGULAR = 1e-6  # an eigenvalue of I + Kd C B, or of its inverse, that hides a huge gain
_RANK, _SOLVED = 1e-11, 1e-7  # relative: a singular value that counts, a residual that does not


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


@dataclass(frozen=True)
class Target:
    """The zero dynamics that are asked for: by ``poles``, K_η, F_η, or else the weights Q and R."""

    plant: Plant
    poles: Matrix | None
    Q: Matrix
    R: Matrix
    K: Matrix | None
    F: Matrix | None
    seed: int

    def by_state_feedback(self) -> ZeroDynamics:
        """Procedure I: solve K̄ C + Kd C (A − B K_η) = K_η (42), with the smallest Kd."""
        plant = self.plant
        A, B, C, K = plant.A, plant.B2, plant.C2, self.K
        if self.poles is not None:
            gains = assigning_gains(A, B, np.eye(len(A)), self.poles, self.seed)
            if (K := min(gains, key=lambda K: float(np.linalg.norm(K)), default=None)) is None:
                raise NotApplicable("no state feedback was found that assigns the poles")
        K = self._optimal_gain() if K is None else K
        rates, unseen = C @ (A - B @ K), null_space(C)
        Kd = K @ unseen @ np.linalg.pinv(rates @ unseen, rcond=_RANK)
        K_bar = (K - Kd @ rates) @ np.linalg.pinv(C)
        if np.abs(K_bar @ C + Kd @ rates - K).max() > _SOLVED * np.abs(K).max():
            if 2 * plant.nmeas < plant.states:
                raise NotApplicable(f"2m ≥ n fails, with m = {plant.nmeas} and n = {plant.states}")
            raise NotApplicable("[C; C (A − B K)] does not have full column rank")
        return ZeroDynamics(plant, K_bar, Kd)

    def by_output_feedback(self) -> ZeroDynamics:
        """Procedure II, preferring small gains that tolerate a filter."""
        if self.F is not None:
            return self._under(self.F)
        A, B, C, poles = self.plant.A, self.plant.B2, self.plant.C2, self.poles
        poles = np.linalg.eigvals(A - B @ self._optimal_gain()) if poles is None else poles
        C_eta = np.vstack([C, C @ A])
        outputs, inputs = unit_free_rank(C_eta), unit_free_rank(B)
        if outputs + inputs <= len(A):
            raise NotApplicable(
                f"2m + r > n fails, with rank [C; C A] = {outputs}, rank B = {inputs} "
                f"and n = {len(A)}"
            )
        found, speed = [], np.abs(poles).max()
        for F in assigning_gains(A, B, C_eta, poles, self.seed):
            with suppress(NotApplicable):
                found.append(self._under(F))
        if not found:
            raise NotApplicable("no output feedback was found that assigns the poles")
        return min(
            found, key=lambda z: (not z.tolerates_filter, np.linalg.norm([z.K_bar, speed * z.Kd]))
        )

    def _optimal_gain(self) -> Matrix:
        """K_η = R⁻¹ Bᵀ P from the Riccati equation of Remark 1."""
        try:
            P = solve_continuous_are(self.plant.A, self.plant.B2, self.Q, self.R)
        except ValueError as error:
            raise NotApplicable("the Riccati equation has no stabilising solution") from error
        return np.linalg.solve(self.R, self.plant.B2.T @ P)

    def _under(self, F: Matrix) -> ZeroDynamics:
        """The gains (53–54) that make the zero dynamics A − B F_η [C; C A]."""
        plant, (F1, F2) = self.plant, np.hsplit(F, 2)
        inverse_coupling = np.eye(plant.ncon) - F2 @ plant.C2 @ plant.B2
        if np.abs(np.linalg.eigvals(inverse_coupling)).min() < _SINGULAR:
            raise NotApplicable("its output gain makes I − C B F2 singular")
        return ZeroDynamics(plant, *(np.linalg.solve(inverse_coupling, part) for part in (F1, F2)))
