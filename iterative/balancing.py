"""Units in which a plant's entries are of moderate size, whatever units it came in."""

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.descriptor import system_matrix
from lmisyn.problems.controllers.problem import Problem
from lmisyn.problems.templates.perturbation import Perturbation

_NOISE = 1e-14  # an entry, beside the largest of its row and of its column
_RELATIVE_RIDGE, _RIDGE = 1e-12, 1e-9  # a common factor of all sizes changes nothing
_REFINEMENTS, _NEWTON_STEPS, _LOG_HUGE = 3, 200, 150
_CONVERGED, _STAGNANT = 1e-13, 1e-9  # a change of logarithm; one that may stop shrinking
_NO_RESPONSE = 1e-12
_NILPOTENT, _INTEGRATOR = 1e-10, 1.1e-5  # the largest pole beside A; a pole beside the largest
_OFF_TIES = 0.01  # keeps round figures off the edge between two powers of two


def balance(problem: Problem, row_unit: Matrix, column_unit: Matrix) -> tuple[float, Matrix]:
    """The unit of frequency, and the size of every unit.

    The sizes minimise Σ (m²/2 − pull · log |m|) over the scaled nonzero entries m. That is convex
    in their logarithms, so any rescaling of the plant leads to the same balanced one.
    """
    n, count = problem.states, 1 + max(row_unit.max(), column_unit.max())
    S = np.array([system_matrix(model.plant) for model in problem.models])
    if problem.sampled:
        S[:, :n, :n] -= np.eye(n)
    # Rounding noise where a zero belongs would close a cycle, and drag its other entries down.
    signed, S = S, np.abs(S)
    real = _NOISE * np.minimum(S.max(axis=1, keepdims=True), S.max(axis=2, keepdims=True)) < S
    paces = (t._pace for t in problem.templates if isinstance(t, Perturbation))
    rate = min([_typical_rate((signed * real)[0, :n, :n]), *paces])
    S[:, :n] /= rate
    _, i, j = np.nonzero(S)
    logs, source, target = np.log(S[S != 0]), column_unit[j], row_unit[i]
    between = source != target
    logs, source, target = logs[between], source[between], target[between]
    real, pull = real[S != 0][between], np.zeros(len(logs))
    pull[real] = _pull(source[real], target[real], count)

    def newton_step(slope: Matrix, curvature: Matrix) -> Matrix:
        H = np.bincount(source * count + target, curvature, count**2).reshape(count, count)
        H = H + H.T
        H = np.diag(H.sum(axis=1) * (1 + _RELATIVE_RIDGE) + _RIDGE) - H
        gradient = np.bincount(source, slope, count) - np.bincount(target, slope, count)
        return -np.linalg.solve(H, gradient)

    x = np.zeros(count)
    for _ in range(_REFINEMENTS):  # least squares on the logarithms, to start
        x += newton_step((logs + x[source] - x[target]) * real, 1.0 * real)
    previous = np.inf
    for _ in range(_NEWTON_STEPS):
        squares = np.exp(2 * np.minimum(logs + x[source] - x[target], _LOG_HUGE))
        step = newton_step(squares - pull, 2 * squares + _RIDGE * real)
        change = np.abs(step[source] - step[target]).max(initial=0)
        x += step / max(1.0, change)
        if change < _CONVERGED or previous <= change < _STAGNANT:
            break
        previous = change
    sizes, (ncon, nmeas) = np.exp(x), problem.gains.fixed.shape
    scaled = signed[0] * sizes[column_unit] / sizes[row_unit, None]
    scaled[:n] /= rate
    sizes[row_unit[-nmeas:]] *= _response_sizes(scaled, n, nmeas, ncon)
    return rate, sizes


def _response_sizes(S: Matrix, n: int, nmeas: int, ncon: int) -> Matrix:
    """For each measurement, a power of two near its gain from u at the plant's own pace.

    Its entries may say little about that: those of a filtered derivative nearly cancel.
    """
    states = np.linalg.solve(np.exp(1j) * np.eye(n) - S[:n, :n], S[:n, -ncon:])
    gains = np.linalg.norm(S[-nmeas:, :n] @ states + S[-nmeas:, -ncon:], axis=1)
    return 2.0 ** np.round(np.log2(np.where(gains > _NO_RESPONSE, gains, 1)) + _OFF_TIES)


def _pull(source: Matrix, target: Matrix, count: int) -> Matrix:
    """How hard each entry is pulled up, so that no coupling is scaled away.

    An entry on a cycle needs none, since the cycle's product is fixed; pulling on a dense block of
    tiny entries would only make A far from normal. The entries between two parts share one unit.
    """
    graph = scipy.sparse.coo_matrix((np.ones(len(source)), (source, target)), (count, count))
    parts = scipy.sparse.csgraph.connected_components(graph, connection="strong")[1]
    pairs = parts[source] * count + parts[target]
    return (parts[source] != parts[target]) / np.bincount(pairs, minlength=1)[pairs]


def _typical_rate(A: Matrix) -> float:
    """The geometric mean of the poles' sizes, leaving out integrators, as a power of two."""
    sizes = np.abs(np.linalg.eigvals(A))
    reach = float(np.abs(scipy.linalg.matrix_balance(A, permute=False)[0]).max())
    if sizes.max() <= _NILPOTENT * reach:
        return 1.0
    return 2.0 ** round(np.log2(sizes[sizes > _INTEGRATOR * sizes.max()]).mean() + _OFF_TIES)
