"""MIMO PID by iterated LMI restriction (Boyd, Hast and Åström, 2016).

With Z = I + G K, each limit ‖Y Z⁻¹‖ ≤ 1 (Y is I, G K or K over its limit) is Z*Z ⪰ Y*Y. About the
present Z₀ it is implied by an LMI in the gains::

    [ Z*Z₀ + Z₀*Z - Z₀*Z₀   Y* ]
    [          Y            I  ]  ⪰ 0

The objective σ_min(G(0) Ki) ≥ t is the same LMI with Z = G(0) Ki and Y = t I. Only frequencies at
which a limit has peaked enter the program; the peaks are located anew, between the grid's points,
after every step. The blocks are filled in as arrays because they change at every step.
"""

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Sdp, Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.pid_response import pid_terms

from .problem import UNBOUNDED, Evaluator, PidProblem, Point, Search, bounded

_INSIDE = 0.9995  # aim this far inside the limits
_MOST_STEPS = 150
_MOST_GROWTH = 4.0
_SLOW = 1.1  # growth in a step, below which Newton's method does better
_TWINS = 0.005  # relative distance between frequencies


def slow_integral_start(problem: PidProblem) -> Matrix | None:
    """A pure integral controller that stabilises a stable plant, if the structure allows one."""
    G0, free = problem.weight, problem.free[1]
    direction = np.linalg.pinv(G0) if free.all() else _decentralised_direction(G0, free)
    if direction is None:
        return None
    # Small gain: the plant's departure from G(0) must not upset the loop G(0) Ki / s.
    s = 1j * problem.grid
    drift = np.linalg.norm((problem.plant(s) - G0) @ direction / s[:, None, None], 2, (1, 2)).max()
    scan = 1j * np.geomspace(1e-8, 100, 200)[:, None, None]
    peak = np.linalg.norm(np.linalg.inv(np.eye(len(G0)) + G0 @ direction / scan), 2, (1, 2)).max()
    speed = min(0.2 / peak / max(drift, 1e-300), float(np.median(problem.grid)))
    return np.array([0 * direction, speed * direction, 0 * direction])


def _decentralised_direction(G0: Matrix, free: Matrix) -> Matrix | None:
    """Ki with G(0) Ki positive stable: close the loops in turn, each slower than the last."""
    selection = free.astype(float)
    paired = G0 @ selection
    minors = np.array([np.linalg.det(paired[:k, :k]) for k in range(len(paired) + 1)])
    choices = [np.diag(paired), minors[1:] / np.where(minors[:-1], minors[:-1], np.inf)]
    for slower in (1, 0.3, 0.1, 0.01):
        for gains in filter(np.all, choices):
            scale = slower ** np.arange(len(gains)) / gains
            poles = np.linalg.eigvals(paired * scale)
            if (poles.real > 0.2 * np.abs(poles)).all():
                return selection * scale
    return None


def raise_integral_action(
    problem: PidProblem, start: Matrix, solver: Solver, budget: Budget
) -> Search:
    """Bring a stabilising ``start`` within the limits, and improve it while that goes fast."""
    evaluator = Evaluator(problem)
    gains, (excess, peaks) = start, evaluator.peaks(start)
    search, least_excess, idle = Search(start, excess <= 1), excess, 0
    ages = dict.fromkeys(peaks, 0)
    for _ in range(_MOST_STEPS):
        if budget.spent:
            search.stop = "time limit"
            break
        # Until the limits are first met, integral action is only kept from vanishing.
        penalty = 1000 if search.feasible else 30
        ages = _thinned(ages)
        solved = _restricted_step(problem, gains, list(ages), excess, penalty, solver, budget)
        if solved is None:
            search.stop = "time limit" if budget.spent else "the solver failed"
            break
        proposal, active = solved
        ages = {point: 0 if point in active else age + 1 for point, age in ages.items()}
        ages = {point: age for point, age in ages.items() if age < 4}
        before = problem.integral_action(gains)
        for length in (1, 0.5, 0.25, 0.1, 0.03):
            trial = gains + length * (proposal - gains)
            trial_excess, peaks = evaluator.peaks(trial)
            if length == 1:
                ages |= dict.fromkeys(peaks, 0)
            if trial_excess < max(1.15, excess) and evaluator.stays_stable(gains, trial):
                gains, excess = trial, trial_excess
                ages |= dict.fromkeys(peaks, 0)
                break
        action = problem.integral_action(gains)
        search.history.append(1 / action)
        to_beat = problem.integral_action(search.gains) if search.feasible else 0.0
        # Steps may hover just outside the limits for long, where slightly lower gains are inside.
        for share in (1.0,) if excess <= 1 else (0.99, 0.95, 0.85):
            inside = share * gains
            if share * action > to_beat and (share == 1 or evaluator.allows(gains, inside)):
                search.gains, search.feasible = inside, True
                search.earlier.append(inside)
                break
        if not search.feasible and excess < least_excess:
            idle = 0 if excess < 0.995 * least_excess else idle
            search.gains, least_excess = gains, excess
        idle += not search.feasible
        if idle > 6:
            search.stop = "stalled outside the limits"
            break
        if excess <= 1 and problem.outruns_grid(gains):
            search.stop = UNBOUNDED
            break
        if search.feasible and action < _SLOW * before:
            search.stop = "slowed"
            break
    return search


def _thinned(ages: dict[Point, int]) -> dict[Point, int]:
    """Of each cluster of points, the youngest. Near twins cost a block each and add nothing."""
    kept: dict[Point, int] = {}
    newest_first = reversed(ages.items())
    for (name, w), age in sorted(newest_first, key=lambda item: item[1]):
        if not any(name == other and abs(w - at) < _TWINS * w for other, at in kept):
            kept[name, w] = age
    return kept


def _restricted_step(
    problem: PidProblem,
    gains: Matrix,
    points: list[Point],
    excess: float,
    penalty: float,
    solver: Solver,
    budget: Budget,
) -> tuple[Matrix, set[Point]] | None:
    """The solution of the restriction at ``points``, and those of them that hold it back.

    The variables are the gains' changes, t as a multiple of its present value, and a factor
    ρ ≥ 1 on the squared limits, which keeps the program feasible from any start.
    """
    count = int(problem.free.sum())
    basis = np.zeros((count, *gains.shape))
    basis[np.arange(count), *np.nonzero(problem.free)] = 1
    family = np.concatenate([[gains], basis, np.zeros((2, *gains.shape))])
    constant, t, rho = (np.eye(count + 3)[k, :, None, None] for k in (0, -2, -1))
    identity, level = np.eye(gains.shape[2]), max(1.0, excess)
    Z = problem.weight @ family[:, 1]
    blocks = [_restriction(Z, t * problem.integral_action(gains) * identity, constant)]
    anchors = [("S", w) for w in _crossover_band(problem, gains)]
    points = [*points, *anchors, ("CS", problem.grid[-1]), ("CS", anchors[-1][1])]
    s = 1j * np.array([w for _, w in points])
    for (name, _), G, terms in zip(
        points, problem.plant(s), pid_terms(s, problem.tau), strict=True
    ):
        K = np.tensordot(family, terms, (1, 0))
        Y = bounded(name, G, K, constant * identity) / (_INSIDE * level * problem.limits[name])
        F = _restriction(constant * identity + G @ K, Y, rho)
        blocks.append(np.block([[F.real, -F.imag], [F.imag, F.real]]))
    scale = 1 / np.sqrt(sum((F**2).sum(axis=(1, 2)) for F in blocks))
    scale[[0, -2, -1]] = 1
    bounds = np.array([_MOST_GROWTH * constant - t, rho - constant / level**2])[..., 0, 0]
    sdp = Sdp((penalty * rho - t)[1:, 0, 0], [F * scale[:, None, None] for F in blocks], bounds)
    solution = solver.solve(sdp, budget, tolerance=1e-5 / penalty * 30)
    if solution.x is None:
        return None
    x = np.append(1, solution.x) * scale
    slack = [np.linalg.eigvalsh(np.tensordot(x, F, 1))[0] for F in blocks[1:]]
    active = {point for point, room in zip(points, slack, strict=True) if room < 2e-3}
    return np.tensordot(x, family, 1), active


def _crossover_band(problem: PidProblem, gains: Matrix) -> Matrix:
    """A few frequencies around the loops' speeds, which keep every gain bounded in the program."""
    speed = problem.integral_action(gains)
    return np.clip(speed * np.geomspace(0.5, 30, 5), problem.grid[0], problem.grid[-1])


def _restriction(Z: Matrix, Y: Matrix, corner: Matrix) -> Matrix:
    """The coefficients of the LMI about Z₀ = ``Z[0]``, after the congruence by Z₀⁻¹."""
    inverse = np.linalg.inv(Z[0])
    W, V = Z @ inverse, Y @ inverse
    W[0] /= 2
    adjoint_W, adjoint_V = (M.conj().transpose(0, 2, 1) for M in (W, V))
    return np.block([[W + adjoint_W, adjoint_V], [V, corner * np.eye(V.shape[1])]])
