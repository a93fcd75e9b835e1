"""The closed loop as a descriptor system that is affine in the gains (3.11), (3.12)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.models.plant import Plant

from .structure import GainPattern

_INTEGRATOR = 1e-7  # a pole this far below the fastest has no time scale of its own
_PARASITIC = 1e3  # nor has one this far above the middle one
_NILPOTENT = 1e-9  # eigenvalues this far below the entries count as zero


@dataclass(frozen=True)
class Pencil:
    """diag(I, 0) x' = (A − Σ kᵢ H[i]) x, where the first ``dynamic`` states have derivatives."""

    A: Matrix
    H: Matrix
    dynamic: int

    @classmethod
    def of(cls, plant: Plant, structure: GainPattern, tau: float | None) -> "Pencil":
        """The loop under u = −(Kp y + Ki ∫y + Kd y').

        Its state is x, then ∫y, then the filter's state or y', and y itself if D is not zero.
        """
        A, B, C, D = _semi_explicit(plant)
        n, l, terms = len(A), len(C), structure.patterns
        algebraic = 0 if plant.E is None else n - int(np.linalg.matrix_rank(plant.E))
        size = n + l * (len(terms) - 1 + bool(D.any()))
        state, u = np.split(np.eye(size + plant.ncon), [size])
        x = np.vstack([state[: n - algebraic], state[size - algebraic :]])
        extras = iter(state[n - algebraic : size - algebraic].reshape(-1, l, state.shape[1]))
        y = state[size - algebraic - l : size - algebraic] if D.any() else C @ x
        velocity = A @ x + B @ u
        rows, signals = [velocity[: n - algebraic]], [y]
        if "Ki" in terms:
            rows.append(y)
            signals.append(next(extras))
        if "Kd" in terms and tau is not None:
            rows.append((y - next(extras)) / tau)
            signals.append(rows[-1])
        dynamic = sum(map(len, rows))
        if "Kd" in terms and tau is None:
            signals.append(next(extras))
            rows.append(C @ velocity - signals[-1])
        if D.any():
            rows.append(C @ x + D @ u - y)
        Abar, Bbar = np.hsplit(np.vstack([*rows, velocity[n - algebraic :]]), [size])
        Cbar = np.vstack(signals)[:, :size]
        H = np.array([Bbar @ structure.mask(name) @ Cbar for name in structure.names])
        return cls(Abar, H, dynamic)

    @property
    def E(self) -> Matrix:
        return np.diag(np.arange(len(self.A)) < self.dynamic) * 1.0

    def at(self, point: Matrix) -> Matrix:
        """The closed-loop matrix at these gains."""
        return self.A - np.tensordot(point, self.H, 1)

    def restricted(self, point: Matrix, varying: Sequence[int]) -> "Pencil":
        """The pencil in the gains ``varying``, with the others held as in ``point``."""
        held = np.array(point, dtype=float)
        held[list(varying)] = 0
        return Pencil(self.at(held), self.H[list(varying)], self.dynamic)

    def poles(self, point: Matrix) -> Matrix:
        """The poles at these gains; all are +∞ if the loop is ill posed or has impulses."""
        A, n = self.at(point), self.dynamic
        try:
            return np.linalg.eigvals(A[:n, :n] - A[:n, n:] @ np.linalg.solve(A[n:, n:], A[n:, :n]))
        except np.linalg.LinAlgError:
            return np.full(n, np.inf)

    def frequency(self) -> float:
        """A typical speed of the open loop. A parasitic lag far above the others has no say."""
        speeds = np.abs(scipy.linalg.eigvals(self.A, self.E))
        speeds = speeds[np.isfinite(speeds)]
        speeds = speeds[speeds > _INTEGRATOR * speeds.max(initial=0)]
        if not len(speeds):
            return 1.0
        middle = np.quantile(speeds, 0.5, method="lower")
        return float(np.exp(np.log(speeds[speeds < _PARASITIC * middle]).mean()))

    def scales(self) -> Matrix:
        """For each gain, the size at which its loop gain is about 1, in the user's units."""
        s = self.frequency() * np.exp(1j)
        responses = np.linalg.solve(s * self.E - self.A, self.H)
        loop_gains = np.abs(np.linalg.eigvals(responses)).max(axis=1)
        # A gain may act only together with others, and so have no loop gain of its own.
        sizes = np.abs(responses).max(axis=(1, 2))
        loop_gains = np.where(loop_gains > _NILPOTENT * sizes, loop_gains, sizes)
        return 1 / np.where(loop_gains > 0, loop_gains, 1.0)


def _semi_explicit(plant: Plant) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """A, B, C and D in coordinates where E = diag(I, 0)."""
    if plant.E is None:
        return plant.A, plant.B2, plant.C2, plant.D22
    U, sigma, Vh = np.linalg.svd(plant.E)
    sigma[np.linalg.matrix_rank(plant.E) :] = 1
    left = U.T / sigma[:, None]
    return left @ plant.A @ Vh.T, left @ plant.B2, plant.C2 @ Vh.T, plant.D22
