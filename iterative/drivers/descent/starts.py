"""Starting gains: at random, from state feedback, and from its dual, output injection."""

import numpy as np
import scipy.linalg

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.gains import GainSpace
from lmisyn.problems.controllers.model import Model
from lmisyn.problems.templates.measuring import Gramians


def random_gain(gains: GainSpace, rng: np.random.Generator | None) -> Matrix:
    """Parameters of moderate size within their bounds; without a generator, the nearest to zero."""
    if rng is None:
        return gains.parameters(gains.fixed)
    return gains.clipped(rng.normal(size=gains.size) * 10 ** rng.uniform(-1, 1))


def riccati_solution(A: Matrix, B: Matrix, Q: Matrix, sampled: bool) -> Matrix | None:
    """The stabilising solution of the regulator's Riccati equation with R = I, if there is one."""
    solve = scipy.linalg.solve_discrete_are if sampled else scipy.linalg.solve_continuous_are
    try:
        return solve(A, B, Q, np.eye(B.shape[1]))
    except (np.linalg.LinAlgError, ValueError):
        return None


def projected_feedback(model: Model, weights: Matrix, dual: bool) -> Matrix | None:
    """The output gain nearest to an optimal state feedback, on that feedback's own trajectories.

    This is the step of Levine and Athans. ``dual`` starts from an optimal output injection.
    """
    plant, sampled = model.plant, model.plant.dt is not None
    A, B, C = (plant.A.T, plant.C2.T, plant.B2.T) if dual else (plant.A, plant.B2, plant.C2)
    P = riccati_solution(A, B, np.diag(weights), sampled)
    if P is None:
        return None
    try:
        F = -np.linalg.solve(np.eye(B.shape[1]) + B.T @ P @ B, B.T @ P @ A) if sampled else -B.T @ P
        Q = Gramians(A + B @ F, sampled).solve(np.eye(len(A)))
        K = F @ Q @ C.T @ np.linalg.pinv(C @ Q @ C.T)
        return model.delivered(K.T if dual else K)
    except np.linalg.LinAlgError:
        return None
