"""One side of the full-order problem: the motions that y cannot see, or their transpose for u."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from lmisyn.iterative.budget import OutOfTime
from lmisyn.iterative.hamiltonian import stabilising_solution, state_units
from lmisyn.problems.arrays import Matrix

from .effort import Effort

_PEAK_STEPS, _GAINS_IN_A_SOLVE = 20, 20
_FIRST_POLES = 4
_NEWTON_STEPS = 3
# Relative sizes: of a pivot or a pole that counts as zero, of rounding error, of a rise that
# counts, of the step to the next level set, and of a real part that is still on the axis.
_ZERO, _ROUNDING, _RISE, _LEVEL_STEP, _ON_AXIS = 1e-10, 1e-13, 1e-7, 1e-5, 1e-6
_LEAST_ROW = 1e-6  # of a margin in any row, relative to the largest
_UNSEEN = 1e-12  # the least weight of a state, beside the largest
_ABOVE_NEEDED, _PUSH, _PUSHES = 1.01, 1e-13, 2  # for K: a factor, a margin, and its iterations


@dataclass(frozen=True)
class Side:
    """x = V ξ, ξ' = A ξ + B v and z = C ξ + D v, at the cost |w|² = |F ξ|² + |v|²."""

    V: Matrix
    F: Matrix
    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix

    def shifted(self, shift: float) -> "Side":
        return replace(self, A=self.A - shift * np.eye(len(self.A)))

    @property
    def seconds(self) -> float:
        """About how long the Schur form of its Hamiltonian takes: a fit to timings."""
        return 4e-4 + (len(self.A) / 110) ** 2.6 / 20

    def gain(self, frequency: float) -> float:
        """The largest |z|/|w| of a steady sinusoid."""
        n, inputs = self.B.shape
        turned = 1j * frequency * np.eye(n) - self.A
        factors = scipy.linalg.lu_factor(turned)
        pivots = np.abs(np.diag(factors[0]))
        if pivots.min() > _ZERO * pivots.max():
            state, v = scipy.linalg.lu_solve(factors, self.B), np.eye(inputs)
        else:  # at a pole
            steady = scipy.linalg.null_space(np.hstack([-turned, self.B]), rcond=_ROUNDING)
            state, v = steady[:n], steady[n:]
        w, z = np.vstack([self.F @ state, v]), self.C @ state + self.D @ v
        return float(np.linalg.norm(z @ np.linalg.pinv(w), 2))

    def peak(self, effort: Effort) -> tuple[float, float]:
        """The largest gain and its frequency, by the level sets of Bruinsma and Steinbuch.

        If ``effort`` ends first, it is the largest gain that was seen.
        """
        if not len(self.A):
            return 0.0, 0.0
        best = self.gain(0.0), 0.0
        with suppress(OutOfTime):
            effort.spend(self.seconds / 4)
            poles = np.linalg.eigvals(self.A)
            poles = poles[(poles.imag >= 0) & (np.abs(poles) > _ZERO * np.abs(poles).max())]
            sizes = np.abs(poles[np.argsort(np.abs(poles.real))]) if len(poles) else np.ones(1)
            trials = [*sizes[:_FIRST_POLES], np.median(sizes), 2 * sizes.max(), sizes.min() / 1e3]
            level = 0.0
            for _ in range(_PEAK_STEPS):
                for frequency in map(_short, trials):
                    effort.spend(self.seconds / _GAINS_IN_A_SOLVE)
                    if (gain := self.gain(frequency)) > best[0] * (1 + _RISE):
                        best = gain, frequency
                floor = max(best[0], float(np.linalg.norm(self.D, 2)))
                if floor <= level:
                    break
                level = floor * (1 + _LEVEL_STEP)
                effort.spend(self.seconds)
                poles = np.linalg.eigvals(Riccati(self, level).hamiltonian)
                edges = np.sort(poles.imag[np.abs(poles.real) < _ON_AXIS * poles.imag])
                trials = (np.r_[0, edges][:-1] + edges) / 2
        return best


class Riccati:
    """A Y + Y Aᵀ + Y Q Y + G = 0 for one side at one level, in balanced coordinates.

    ξᵀ Y⁻¹ ξ is the least ∫ |w|² − |z|²/level² that reaches ξ. An infinite level gives H2.
    """

    def __init__(self, side: Side, level: float) -> None:
        C, D = side.C / level, side.D / level
        weight = np.eye(D.shape[1]) - D.T @ D
        self._from_p, self._from_state = (np.linalg.solve(weight, M) for M in (side.B.T, D.T @ C))
        A, G = side.A + side.B @ self._from_state, side.B @ self._from_p
        gained, spent = C.T @ C + C.T @ D @ self._from_state, side.F.T @ side.F
        self.scale = s = state_units(A, G, np.abs(gained) + np.abs(spent))
        self.A, self.G = A * s / s[:, None], G / np.outer(s, s)
        self.gained, self.spent = gained * np.outer(s, s), spent * np.outer(s, s)
        self.Q = self.gained - self.spent
        # Q = Mᵀ diag(signs) M. Near the optimum Y is huge and M Y is not, so Y Q Y needs this form.
        z = np.linalg.solve(np.linalg.cholesky(np.eye(len(D)) - D @ D.T), C)
        self._M, self._signs = np.vstack([z, side.F]) * s, np.repeat([1, -1], [len(z), len(side.F)])
        self.hamiltonian = np.block([[self.A.T, self.Q], [-self.G, -self.A]])

    def solve(self) -> Matrix:
        """The Y that makes A + Y Q stable. Raises ``LinAlgError`` if there is none."""
        return stabilising_solution(self.hamiltonian)

    def is_semidefinite(self, Y: Matrix) -> bool:
        """Whether the solution is, by a test that needs no tolerance on its small eigenvalues."""
        return bool((np.linalg.eigvals(self.A - Y @ self.spent).real < 0).all())

    def unscaled(self, Y: Matrix) -> Matrix:
        return Y * np.outer(self.scale, self.scale)

    def witness(self, Y: Matrix, margin: float) -> dict[str, Matrix]:
        """Lower Y until the left side is positive, by ``margin`` times the size of its terms."""
        M, surplus = self._M, np.zeros(Y.shape)
        # A surplus costs an H∞ level least in the states that z and w show least.
        seen = np.abs(np.diag(_lyapunov(self._closed(Y).T, -M.T @ M)))
        seen = np.sqrt(seen / seen.max() + _UNSEEN) if self.gained.any() else np.ones(len(Y))
        for _ in range(_NEWTON_STEPS):
            # The terms grow with the surplus itself where Y is zero and a pole is slow.
            terms = np.abs(Y) @ (np.abs(self.A.T) + np.abs(M.T) @ np.abs(M @ Y)) + np.abs(self.G)
            surplus = np.maximum(surplus, margin * self._dominating(terms, seen))
            quadratic = (Y @ M.T * self._signs) @ (M @ Y)
            missing = surplus - (self.A @ Y + Y @ self.A.T + quadratic + self.G)
            Y = Y + _lyapunov(self._closed(Y), missing)
            if np.linalg.norm(missing / np.sqrt(np.outer(*[np.diag(surplus)] * 2))) < 0.5:
                break
        K = self._inertia_witness(Y, surplus, seen) / np.outer(self.scale, self.scale)
        Y = self.unscaled(Y)
        return {"Y": Y, "v": self._from_p + self._from_state @ Y, "K": K}

    def _closed(self, Y: Matrix) -> Matrix:
        return self.A + (Y @ self._M.T * self._signs) @ self._M

    def _inertia_witness(self, Y: Matrix, surplus: Matrix, seen: Matrix) -> Matrix:
        """K for the second inequality, which holds if He(K (A + Y Q)) + Q + K surplus K ≺ 0."""
        closed, needed = self._closed(Y), _ABOVE_NEEDED * self.gained
        K = _lyapunov(closed.T, -needed)
        for _ in range(_PUSHES):
            rounding = self._dominating(np.abs(K) @ np.abs(closed) + np.abs(self.Q), 1 / seen)
            K = _lyapunov(closed.T, -needed - 4 * K @ surplus @ K - _PUSH * rounding)
        return K

    def _dominating(self, terms: Matrix, weights: Matrix) -> Matrix:
        """A diagonal above He(E) for all |E| ≤ ``terms``, least where ``weights`` are large."""
        size = weights * ((terms + terms.T) @ weights)
        size += _LEAST_ROW * (size.max(initial=0) or np.abs(self.A).max(initial=0))
        return np.diag(size / weights**2)


def _short(frequency: float) -> float:
    """The frequency with 30 bits, since exact arithmetic pays for each."""
    mantissa, exponent = np.frexp(frequency)
    return float(np.ldexp(np.round(mantissa * 2**30), exponent - 30))


def _lyapunov(A: Matrix, right: Matrix) -> Matrix:
    X = scipy.linalg.solve_continuous_lyapunov(A, right)
    return (X + X.T) / 2


def coordinates(V: Matrix, A: Matrix, B: Matrix, C: Matrix) -> list[int]:
    """The states that describe the range of V best, once the system (A, B, C) is balanced."""
    n, size = V.shape
    if size in (0, n):
        return list(range(size))
    scale = state_units(A, B @ B.T, C.T @ C)
    basis = np.linalg.qr(V / scale[:, None])[0]
    return sorted(scipy.linalg.qr(basis.T, pivoting=True, mode="r")[1][:size].tolist())
