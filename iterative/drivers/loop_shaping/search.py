"""The whole search: default limits, several starts, then the optimum within the limits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.pid_response import NoController, PidLaw
from lmisyn.problems.models.process import Process

from .interior import optimise
from .peaks import LIMITED, SAFE_PEAK, log_grid, peaks, refined_grid
from .problem import UNBOUNDED, PidProblem, Progress
from .restriction import raise_integral_action
from .starts import is_stabilising, starts

_DEFAULT_PEAK = 1.4
_DEFAULT_EFFORT = 3.0  # the peak of CS, over the least that the plant needs
# Integrators have no time scale. Their lags give one, unless it asks for a limit on CS above the
# first figure: they are then taken as parasitic, and the limit is the second, as without any.
_PARASITIC, _PLAIN_EFFORT = 5e3, 10.0
_MORE_EFFORT, _MOST_RAISES = 4.0, 3  # of the default limit on CS, before S or T may give way
_WORTH_EFFORT = 0.95  # such a raise must bring the peaks down to this share
_ROOM = 1.15  # a default limit that is out of reach moves this far above the least peak found
_BACK_OFF = 0.997  # of gains whose peak between the grid's points is only just too high
_FAINT = 0.01  # loop gain, below which a resonance needs no points of its own
_FILTER, _LEAD_FILTER = 0.1, 0.5  # tau times the speed, where the gain falls as 1/ω and as 1/ω²
_MOST_ROUNDS = 8
_DIGITS = 6  # as printed, so that the printed gains are the ones checked


@dataclass(frozen=True)
class Specification:
    """What is asked for. A limit that ``limits`` lacks, or a ``tau`` of None, takes its default."""

    objective: str
    free: Matrix
    tau: float | None
    limits: Mapping[str, float]
    seed: int


def default_limits(process: Process) -> dict[str, float]:
    """The limits on S, T and CS where none are given."""
    rate, least = process.slowest, process.least_gain
    gain = _least_steady_gain(process)
    if not process.stable:  # the loop has to act well beyond the unstable poles
        probe = 1j * np.abs(2.1 * process.unstable_poles).max(initial=0.31 * rate)
        gain = min(gain, float(least(probe)))
        scaleless = not (len(process.unstable_poles) or process.delays.any())
        parasitic = not len(process.rates) or _PARASITIC * gain < _DEFAULT_EFFORT
        if scaleless and parasitic and least(probe / 1000) > 100 * gain:  # every loop integrates
            gain = _DEFAULT_EFFORT / _PLAIN_EFFORT
    return {"S": _DEFAULT_PEAK, "T": _DEFAULT_PEAK, "CS": _DEFAULT_EFFORT / gain}


def search(
    process: Process, asked: Specification, solver: Solver, budget: Budget
) -> tuple[PidProblem, list[Progress]]:
    """The problem with its final limits, and gains within them: the best, then slower ones."""
    least_effort = 0 if process.integrating else 1 / _least_steady_gain(process)
    if asked.limits.get("CS", np.inf) <= least_effort:
        raise NoController(f"With integral action the peak of CS is at least {least_effort:.4g}")
    problem, progress = _first_within_limits(process, asked, solver, budget)
    for _ in range(_MOST_ROUNDS):
        if progress.feasible and progress.stop != UNBOUNDED:
            progress = optimise(problem, progress, asked.objective, budget.share(0.9))
        gains = _rounded(progress.gains, _DIGITS)
        found = peaks(process, PidLaw(gains, problem.tau), LIMITED)
        missed = {name: peak for name, (peak, _) in found.items() if peak > problem.limits[name]}
        if not missed:
            return problem, [replace(progress, gains=gains), *_retreats(progress)]
        if progress.feasible:
            extra = np.outer([found[name][1] for name in missed], np.linspace(0.99, 1.01, 5))
            problem = replace(problem, grid=np.union1d(problem.grid, extra))
            if problem.allows(gains, _BACK_OFF * gains):
                progress.gains = _rounded(_BACK_OFF * gains, _DIGITS)
                return problem, [progress, *_retreats(progress)]
        elif budget.spent or (progress.stop != "time limit" and set(missed) <= set(asked.limits)):
            break
        elif progress.stop != "time limit" and not progress.earlier:
            raised = {name: _raised(name, peak) for name, peak in missed.items()}
            problem = replace(problem, limits={**problem.limits, **raised, **asked.limits})
        again = raise_integral_action(problem, gains, solver, budget.share(0.9))
        history, earlier = progress.history + again.history, progress.earlier + again.earlier
        progress = replace(again, history=history, earlier=earlier)
    if progress.earlier:
        return problem, _retreats(progress)
    nearest = ", ".join(f"{name} {peak:.4g}" for name, (peak, _) in found.items())
    raise NoController(
        f"The limits were not met ({progress.stop}). The nearest peaks were {nearest}"
    )


def _least_steady_gain(process: Process) -> float:
    if np.linalg.matrix_rank(gain := process.steady_gain()) < len(gain):
        raise NoController(
            "G(0) is singular to rounding, so no integral action can hold all outputs"
        )
    return float(np.linalg.svd(gain, compute_uv=False)[-1])


def _first_within_limits(
    process: Process, asked: Specification, solver: Solver, budget: Budget
) -> tuple[PidProblem, Progress]:
    """The first start that reaches the limits, or the nearest. More effort beats less margin."""
    limits, best = default_limits(process) | dict(asked.limits), None
    for raises in range(1 + _MOST_RAISES):
        problem, runs = _problem(process, asked, limits), []
        for start in starts(problem, budget, None if raises else asked.seed):
            run = raise_integral_action(problem, start, solver, budget.share(0.9))
            # From a start far faster than the grid, a pole can cross the axis unseen.
            if not (process.stable or is_stabilising(problem, run.gains)):
                continue
            if run.feasible:
                return problem, run
            runs.append(run)
        if runs:
            nearest = min(runs, key=lambda run: run.excess)
            if best is not None and nearest.excess > _WORTH_EFFORT * best[1].excess:
                break
            best = problem, nearest
            if problem.ratios(nearest.gains)["CS"].max() < _WORTH_EFFORT:
                break
        if "CS" in asked.limits or budget.spent:
            break
        limits = limits | {"CS": _MORE_EFFORT * limits["CS"]}
    if best is None:
        late = " within the time limit" if budget.spent else ""
        raise NoController(f"No stabilising start was found{late}; a PID may be too simple here")
    return best


def _problem(process: Process, asked: Specification, limits: dict[str, float]) -> PidProblem:
    """The filter and the grid follow the loop's speed, so far poles and zeros move neither."""
    speed, lead_filter = _expected_speed(process, limits["CS"])
    tau = max(_FILTER / speed, lead_filter * (asked.objective != "integral"))
    tau = asked.tau or float(_rounded(np.array(tau), 3))
    slowest = process.rates.min(initial=speed)
    poles = process.poles[process.poles.imag > 0]
    heights = np.abs(process(1j * np.abs(poles) + 1e-4 * poles)).max(axis=(1, 2), initial=0)
    poles = poles[heights * limits["CS"] > _FAINT]
    grid = log_grid(1e-4 * slowest, 300 * np.abs(poles).max(initial=max(10 * speed, 1 / tau)), 25)
    grid = refined_grid(grid, poles, process.delays.max(), 3 / tau)
    weight = process.steady_gain(slowest)
    return PidProblem(process, grid, weight, speed, tau, asked.free, limits)


def _expected_speed(process: Process, most_control: float) -> tuple[float, float]:
    """The frequency beyond which the delays or the limit on CS leave the loop no gain.

    Also a filter time. Where the gain falls steeply the loop needs phase lead, and a quick filter
    would spend the limit on CS on frequencies far above the crossover.
    """
    w = log_grid(1e-12 * min(process.slowest, 1), 1e12 * max(process.fastest, 1), 8)
    gains = process.least_gain(1j * w) * most_control
    last = np.flatnonzero((gains[:-1] > 1) & (gains[1:] > 1)).max(initial=0) + 1  # not a lone peak
    paths = process(np.array([(1 + 1j) * process.slowest / 3]))[0] != 0
    delay = np.where(paths, process.delays, np.inf).min(axis=1).max()
    if last == len(w) - 1:  # the gain never falls
        return float(1 / delay if delay else process.fastest), 0.0
    w = np.geomspace(w[last], w[last + 1], 400)
    crossover = w[process.least_gain(1j * w) * most_control > 1].max(initial=w[0])
    here, beyond = process.least_gain(1j * crossover * np.array([1, 2]))
    share = np.interp(here, [2 * beyond, 4 * beyond], [_FILTER, _LEAD_FILTER])
    return float(1 / max(delay, 1 / crossover)), float(share / crossover)


def _raised(name: str, peak: float) -> float:
    limit = float(_rounded(np.array(_ROOM * peak), 3))
    return min(limit, SAFE_PEAK) if name != "CS" and 1.01 * peak < SAFE_PEAK else limit


def _retreats(progress: Progress) -> list[Progress]:
    """Ever earlier gains within the limits, for when the later ones fail their check."""
    stop = "time limit" if progress.stop == "time limit" else "its later steps failed the check"
    chosen = (progress.earlier[-(2**k)] for k in range(len(progress.earlier).bit_length()))
    return [replace(progress, gains=_rounded(gains, _DIGITS), stop=stop) for gains in chosen]


def _rounded(values: Matrix, digits: int) -> Matrix:
    return np.reshape([float(f"{x:.{digits}g}") for x in values.flat], values.shape)
