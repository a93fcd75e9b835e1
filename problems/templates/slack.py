"""Liu's slack-matrix condition, which is linear in L = P2 K once a matrix M is chosen."""

import numpy as np
import picos

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.models.plant import Plant

from .base import Blocks, Expression


def slack_condition(
    plant: Plant, P2: Expression, L: Expression, M: Matrix, level: Expression
) -> Blocks:
    """Liu's (16), (21) and (23): the H∞ norm is below ``level`` for every gain error.

    ``plant`` has controls (u, p) and measurements (y, q), where p = F q holds all the errors, so
    that one multiplier ε serves them all. The control is a signal of its own, tied to K y by the
    penalty (u − K y)ᵀ P2 (u − K y), whose concave part is linearised about K y = M (x, w, p).
    Liu's factor 2α is inside P2, and his two sets of slack matrices, which multiply the same
    state equation, are one here.
    """
    (ncon, nmeas), n, (nz, nw) = L.shape, plant.states, plant.D11.shape
    ends = np.cumsum([n, nw, plant.ncon - ncon, ncon])
    x, w, p, u, dx = np.vsplit(np.eye(ends[-1] + n), ends)
    controls = np.vstack([u, p])
    y, q = np.vsplit(plant.C2 @ x + plant.D21 @ w + plant.D22 @ controls, [nmeas])
    z = picos.Constant(plant.C1 @ x + plant.D11 @ w + plant.D12 @ controls)
    dynamics = picos.Constant(plant.A @ x + plant.B1 @ w + plant.B2 @ controls - dx)
    guess = picos.Constant(M @ np.vstack([x, w, p]))
    errors, w_squared = picos.Constant(q.T @ q - p.T @ p), picos.Constant(w.T @ w)
    x, u, y, dx = map(picos.Constant, (x, u, y, dx))

    P1 = picos.SymmetricVariable("P1", n)
    G = picos.RealVariable("G", dynamics.shape)
    epsilon = picos.RealVariable("epsilon", lower=0)
    half = x.T * P1 * dx + G.T * dynamics + (u - guess).T * L * y
    Xi = half + half.T - u.T * P2 * u + guess.T * P2 * guess - level * w_squared + epsilon * errors
    return [picos.block([[Xi, z.T], [z, -level * picos.I(nz)]]) << 0, P1 >> 0, P2 >> 0]
