"""What a fit's residual says about the noise, and about data that the fit has not seen.

Both functions take a ``basis``: orthonormal rows that span the changes which the fit's parameters
can make to its output.
"""

import numpy as np
from scipy.fft import dct
from scipy.ndimage import median_filter
from scipy.special import softmax

from lmisyn.problems.arrays import Matrix

from .problem import TINY

_BANDS = 40  # of frequency, within each of which the spectrum counts as level
_LAGS, _SIZES = 6, 12  # the grid of noise models
_FOLDS = 20
_SPIKE = 5  # standard deviations
_RIDGE = 1e-9  # lets one stretch or band be all that determines a parameter


class Noise:
    """White noise, plus noise through a lag, plus a random walk.

    A fit absorbs the slowest part of the noise, so its residual looks whiter than the noise is.
    The restricted likelihood allows for that, and weighs a grid of such models.
    """

    def __init__(self, basis: Matrix, residual: Matrix) -> None:
        # Lone spikes, as from a response within one sample, would pass for steps of the walk.
        rough = residual - median_filter(residual, 3)
        residual = residual - rough * (np.abs(rough) > _SPIKE * rough.std())
        n, freedom = len(residual), max(len(residual) - len(basis), 1)
        edges = np.unique(np.geomspace(1, n + 1, _BANDS).round().astype(int)) - 1
        frequency = 2 * n / np.pi * np.sin(np.pi * (edges[:-1] + edges[1:]) / (4 * n))
        sizes = np.r_[0, np.geomspace(1, 10 * n**2, _SIZES)]
        corner, lagged, walk = (
            x.reshape(-1, 1) for x in np.meshgrid(np.geomspace(2, n / 2, _LAGS), sizes, sizes)
        )
        shapes = 1 + lagged / (1 + (frequency / corner) ** 2) + walk / frequency**2
        bands = np.split(dct(np.vstack([basis, residual]), norm="ortho"), edges[1:-1], axis=1)
        grams = np.tensordot(1 / shapes, [band @ band.T for band in bands], 1)
        grams += (_RIDGE * grams + TINY**2) * np.eye(len(basis) + 1)
        *fitted, left = np.diagonal(np.linalg.cholesky(grams), axis1=1, axis2=2).T ** 2
        deviance = freedom * np.log(left) + np.log(fitted).sum(0) + np.log(shapes) @ np.diff(edges)
        levels = softmax(-deviance / 2) @ (shapes * left[:, None] / freedom)
        self.evidence_of_colour = float(deviance[0] - deviance.min())  # the first model is white
        self.floor = levels[-1]
        self._spectrum = np.repeat(levels, np.diff(edges))

    def variance(self, weights: Matrix) -> Matrix:
        """The variance of ``weights @ noise``."""
        return dct(weights, norm="ortho") ** 2 @ self._spectrum


def held_out_cost(basis: Matrix, residual: Matrix) -> float:
    """The squared error when each stretch is predicted by a linearised fit to the others.

    The first stretch is never held out, since it alone shows the initial state.
    """
    cost, identity = 0.0, (1 + _RIDGE) * np.eye(len(basis))
    for fold in np.array_split(np.vstack([basis, residual]), _FOLDS, axis=1)[1:]:
        rows, error = fold[:-1], fold[-1]
        cost += np.sum(
            (error + np.linalg.solve(identity - rows @ rows.T, rows @ error) @ rows) ** 2
        )
    return cost
