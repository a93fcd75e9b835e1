"""Stability for every constant gain in a box."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import picos

from lmisyn.problems.errors import InputError
from lmisyn.problems.templates.base import Expression, Inequalities, TemplatePlant
from lmisyn.problems.templates.perturbation import BoundedGain, lyapunov_change, positive

_MOST_GAINS = 5


@dataclass(frozen=True)
class GainRange(BoundedGain):
    """The loop is stable for all constant gains between ``low`` and ``high``, each independent.

    The gains multiply the controls, so ``GainRange(0.5, 2)`` asks for a gain margin of 6 dB in all
    loops at once. With ``inputs`` and ``outputs`` they close those entries of w and z instead.

    Args:
        low: The least of each gain, or one number for all.
        high: The greatest.
        inputs: The entries of w that the gains drive: w = gain z.
        outputs: The entries of z that they read.
    """

    name = "gain-range"

    def inequalities(self, plant: TemplatePlant, P: Expression, level: Expression) -> Inequalities:
        """A Lyapunov matrix for each corner Δ, as in the book's polytopic tests, and one N.

        V' + 2 (x, p)ᵀ N (Δ q − p) is affine in Δ and P together, so the corners prove the box.
        """
        G, (n, m) = plant.arrays, plant.arrays.B1.shape
        if m > _MOST_GAINS:
            raise InputError(f"GainRange takes up to {_MOST_GAINS} gains, not {m}; try Sector")
        self._require_small((n + m) * m + 2**m * n * (n + 1) // 2, n + m)
        sizes = [n, m, n * (plant.dt is not None)]
        x, p, after = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        N = picos.Constant(np.vstack([x, p]).T) * picos.RealVariable("N", (n + m, m))
        # P is their mean, so that the scale that a driver keeps it at holds them all.
        tilts = [picos.SymmetricVariable(f"P{index}", n) for index in range(1, 2**m)]
        for corner, tilt in zip(product(*self._slopes.T), [-sum(tilts), *tilts], strict=True):
            own = P + tilt
            psi, U = lyapunov_change(own, x, after)
            psi, U = psi - N * p - (N * p).T, U & (N * np.diag(corner))
            yield replace(self._closed("a corner", G, psi, U, sizes), shift=[own])
            yield positive("a corner's P", own)
