"""Step 4 of Shimizu and Tamura's procedures: the gain Γ of Proposition 1 (ii)."""

import numpy as np
from scipy.linalg import lapack, schur

from lmisyn.iterative.budget import Budget
from lmisyn.problems.arrays import Matrix

from .zero_dynamics import ZeroDynamics

_SHARE_OF_DECAY = 0.8
_FIRST_RUNG, _RUNG, _RUNGS = 2.1, 1.5, 120  # 2.1 stays above 2 when γ is cut to two digits
_CROSSING = 1e-5  # the relative error of a γ at which stability changes


class HighGainFamily:
    """The controllers for each Γ. In the normal form (33) their loop is [[−Γ, Q12], [Q21, Q22]].

    ``H`` is H_I D'⁻¹, the only way in which those two matrices reach the controller.
    """

    def __init__(self, zero_dynamics: ZeroDynamics, H: Matrix) -> None:
        self.zero_dynamics, self.H = zero_dynamics, H
        plant = zero_dynamics.plant
        self._Q22 = zero_dynamics.matrix
        self._Q21 = plant.B2 @ np.linalg.solve(zero_dynamics.coupling, H)
        self._Q11, self._Q12 = plant.C2 @ self._Q21, plant.C2 @ self._Q22

    def gains(self, gamma: Matrix) -> dict[str, Matrix]:
        """Kp (46), Ki and D (21), and Kd, for Γ = diag(``gamma``)."""
        D = self._Q11 + np.diag(gamma)
        K_bar, Kd = self.zero_dynamics.K_bar, self.zero_dynamics.Kd
        return {"Kp": K_bar - self.H, "Ki": self.H @ D, "Kd": Kd, "D": D}

    def decay(self, gamma: float | Matrix) -> float:
        """The distance of the slowest closed-loop pole to the left of the imaginary axis."""
        Gamma = gamma * np.eye(len(self._Q11))
        loop = np.block([[-Gamma, self._Q12], [self._Q21, self._Q22]])
        return float(-np.linalg.eigvals(loop).real.max())

    def smallest_gamma(self, budget: Budget) -> float | None:
        """The least γ ≥ 0 above which every Γ = γ I stabilises; None if time runs out.

        Stability changes only where M X + X Mᵀ = 0 has a symmetric solution, M being the loop.
        With the block X22 eliminated, those γ are the real eigenvalues of a linear map of the
        first block row of X. No grid is involved, so no narrow unstable window is missed.
        """
        Q22, U = schur(self._Q22)
        Q12, Q21 = self._Q12 @ U, U.T @ self._Q21
        m, n = Q12.shape
        columns = []
        for entry in range(m * (m + n)):
            if budget.spent:
                return None
            X11, X12 = np.hsplit(np.eye(1, m * (m + n), entry).reshape(m, m + n), [m])
            X22, scale, _ = lapack.dtrsyl(Q22, Q22, -Q21 @ X12 - X12.T @ Q21.T, tranb="T")
            first = (Q12 @ X12.T + X12 @ Q12.T) / 2
            columns.append(np.hstack([first, Q12 @ X22 / scale + X11 @ Q21.T + X12 @ Q22.T]))
        roots = np.linalg.eigvals(np.reshape(columns, (len(columns), -1)))
        real = roots.real[(np.abs(roots.imag) <= _CROSSING * roots.real) & (roots.real > 0)]
        crossings = (g for g in np.sort(real)[::-1] if self.decay(g * (1 - _CROSSING)) <= 0)
        return float(next(crossings, 0.0))

    def good_gamma(self, smallest: float) -> float:
        """A modest γ, at least twice ``smallest``, that nearly attains the limiting decay rate."""
        limit = -self.zero_dynamics.poles.real.max()
        start = max(_FIRST_RUNG * smallest, limit)
        ladder = [float(f"{start * _RUNG**rung:.2g}") for rung in range(_RUNGS)]
        return next((g for g in ladder if self.decay(g) >= _SHARE_OF_DECAY * limit), ladder[0])
