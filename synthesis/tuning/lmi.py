"""The ``lmi`` method: choose defaults and a start, run the restriction, and have it judged."""

from dataclasses import replace
from typing import Any

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.drivers.loop_shaping.interior import OBJECTIVES, optimise
from lmisyn.iterative.drivers.loop_shaping.problem import UNBOUNDED, PidProblem, Search
from lmisyn.iterative.drivers.loop_shaping.restriction import raise_integral_action
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError, choice, integer, number
from lmisyn.synthesis.results.output import plain
from lmisyn.verify.numeric.process.loop import Loop
from lmisyn.verify.numeric.process.performance import peaks

from .controller import pid_fields
from .process import Process
from .result import Tuning
from .start import NoController, stabilising_start

_DEFAULT_PEAK = 1.4
_BACK_OFF = 0.997  # of gains whose peak between the grid's points is only just too high
_ROOM = 1.15  # a default limit that is out of reach moves this far above the least peak found


def tune_lmi(
    plant: Any,
    *,
    objective: str = "integral",
    controller: str = "pid",
    diagonal: bool = False,
    pairing: Any = None,
    tau: float | None = None,
    max_sensitivity: float | None = None,
    max_complementary: float | None = None,
    max_control: float | None = None,
    solver: str = "cvxopt",
    time_limit: float = 50.0,
    seed: int = 0,
) -> Tuning:
    """The PID with the most integral action, or the least IAE, within limits on S, T and CS.

    Args:
        plant: Any source that ``load_plant`` takes.
        objective: ``integral`` for the most integral action. ``load`` for the least total IAE
            after unit load steps, and ``iae`` for its least product with that of the set points.
        controller: ``pid`` or ``pi``.
        diagonal: One PID for each output, driving the input of the same index.
        pairing: Like ``diagonal``, with this input for each output; or ``auto``.
        tau: The derivative filter; by default a tenth of the loop's expected response time.
        max_sensitivity: The limit on S = (I + G K)⁻¹; by default 1.4.
        max_complementary: The limit on T = I - S; by default 1.4.
        max_control: The limit on CS = K S; by default 3 / σ_min(G(0)) for a stable plant.
        solver: The SDP solver.
        time_limit: Seconds for the search.
        seed: For the search for a stabilising start, which only unstable plants need.

    A default limit that cannot be met is raised, with a note. A given one never is.
    """
    budget, sdp_solver = Budget(number("time_limit", time_limit, above=0)), Solver(solver)
    seed, process = integer("seed", seed), Process(plant)
    given = {
        name: number(option, value, above=floor)
        for name, option, value, floor in (
            ("S", "max_sensitivity", max_sensitivity, 1),
            ("T", "max_complementary", max_complementary, 1),
            ("CS", "max_control", max_control, 0),
        )
        if value is not None
    }
    choice("objective", objective, OBJECTIVES)
    derivative = choice("controller", controller, ("pid", "pi")) == "pid"
    if tau is not None:
        tau = number("tau", tau, above=0)
        if not derivative:
            raise InputError("tau filters the derivative, which a pi controller does not have")
    if ruled_out := Tuning._ruled_out("lmi", process):
        return ruled_out
    outputs, inputs = process.shape
    free = np.ones((inputs, outputs), dtype=bool)
    notes: list[str] = []
    if diagonal or pairing is not None:
        paired, notes = process.paired(range(outputs) if pairing is None else pairing)
        free = np.eye(inputs, dtype=bool)[:, paired]
    try:
        problem = _problem(process, np.array([free, free, free & derivative]), tau, given)
        start = stabilising_start(process, problem, budget, seed)
        problem, search = _search(
            process, problem, start, objective, given, sdp_solver, budget, notes
        )
    except NoController as reason:
        return Tuning._of("lmi", process, None, notes=[*notes, str(reason)])
    if search.stop != "converged":
        notes.append(f"The search stopped early ({search.stop}); a better PID may exist.")
    return Tuning._of(
        "lmi",
        process,
        pid_fields(search.gains, problem.tau),
        limits=problem.limits,
        search={"objective": objective, "stop": search.stop, "history": search.history},
        notes=notes,
    )


def _problem(
    process: Process, free: Matrix, tau: float | None, given: dict[str, float]
) -> PidProblem:
    weight = process.low_frequency_gain
    if np.linalg.matrix_rank(weight) < len(weight):
        raise NoController(
            "G(0) is singular to rounding, so no integral action can hold all outputs."
        )
    least_gain = np.linalg.svd(weight, compute_uv=False)[-1]
    if not process.integrating and given.get("CS", np.inf) <= 1 / least_gain:
        raise NoController(f"With integral action the peak of CS is at least {1 / least_gain:.4g}.")
    if not process.stable:  # the loop has to act well beyond the unstable poles
        unstable = np.abs(process.poles[process.poles.real > -1e-9 * np.abs(process.poles)])
        s = 1j * np.array([max(2.1 * unstable.max(initial=0), 0.31 * process.rates.min())])
        least_gain = min(least_gain, np.linalg.svd(process(s)[0], compute_uv=False)[-1])
    limits = {"S": _DEFAULT_PEAK, "T": _DEFAULT_PEAK, "CS": float(3 / least_gain), **given}
    speed = _expected_speed(process, limits["CS"])
    tau = tau or float(f"{0.1 / speed:.2g}")
    return PidProblem(process, _grid(process, speed, tau), weight, tau, free, limits)


def _expected_speed(process: Process, most_control: float) -> float:
    """The frequency beyond which the delays or the limit on CS leave the loop no gain."""
    w = np.geomspace(process.rates.min() / 100, process.rates.max() * 100, 200) * 1.0001
    gains = np.abs(values := process(1j * w))
    strong = np.linalg.svd(values, compute_uv=False)[:, -1] * most_control > 1
    delay = np.where(gains.any(axis=0), process.delays, np.inf).min(axis=1).max()
    return float(min(w[strong].max(initial=w[0]), 1 / delay if delay else np.inf))


def _grid(process: Process, speed: float, tau: float) -> Matrix:
    """Logarithmic, with more points at resonances and along the delays' ripple."""
    low, high = 1e-4 * min(process.rates.min(), speed), 300 * max(process.rates.max(), 1 / tau)
    parts = [np.geomspace(low, high, int(25 * np.log10(high / low))) * 1.0001]
    for pole in np.unique(process.poles[process.poles.imag > 3 * np.abs(process.poles.real)]):
        width = max(abs(pole.real), 1e-4 * pole.imag)
        offsets = width * np.sinh(np.arange(0.15, np.arcsinh(pole.imag / width / 3), 0.3))
        parts += [pole.imag - offsets, pole.imag + offsets]
    if process.delays.any():
        step = 0.4 / process.delays.max()
        parts.append(step * np.arange(10, min(3 / tau / step, 1000)))
    return np.unique(np.concatenate(parts))


def _search(
    process: Process,
    problem: PidProblem,
    start: Matrix,
    objective: str,
    given: dict[str, float],
    solver: Solver,
    budget: Budget,
    notes: list[str],
) -> tuple[PidProblem, Search]:
    """Search until the checker's own peaks meet the limits; those it finds join the grid."""
    history: list[float] = []
    earlier: list[Matrix] = []
    for _ in range(8):
        search = raise_integral_action(problem, start, solver, budget.share(0.9))
        if search.feasible and search.stop != UNBOUNDED:
            search = optimise(problem, search, objective, budget.share(0.9))
        history += search.history
        loop = Loop(process.document, plain(pid_fields(search.gains, problem.tau)))
        earlier += search.earlier
        if not loop.stability().passed:
            failure = "The search lost stability between the frequencies that it watched."
            break
        found = peaks(loop)
        missed = {name: peak for name, (peak, _) in found.items() if peak > problem.limits[name]}
        if not missed:
            return problem, replace(search, history=history)
        start = search.gains
        slight = search.feasible and all(missed[n] < 1.005 * problem.limits[n] for n in missed)
        if slight and _holds(process, problem, _BACK_OFF * start):
            return problem, replace(search, gains=_BACK_OFF * start, history=history)
        nearest = ", ".join(f"{name} {peak:.4g}" for name, (peak, _) in found.items())
        failure = f"The limits were not met ({search.stop}). The nearest peaks were {nearest}."
        if search.feasible:
            extra = np.outer([found[name][1] for name in missed], np.linspace(0.99, 1.01, 5))
            problem = replace(problem, grid=np.union1d(problem.grid, extra))
        elif budget.spent or (search.stop != "time limit" and set(missed) <= set(given)):
            break
        elif search.stop != "time limit":
            raised = {name: float(f"{_ROOM * missed[name]:.3g}") for name in missed.keys() - given}
            problem = replace(problem, limits={**problem.limits, **raised})
            notes += [
                f"The default limit on {name} was out of reach and is raised to {limit:g}."
                for name, limit in sorted(raised.items())
            ]
    for back in (2**k for k in range(len(earlier).bit_length())):
        if _holds(process, problem, earlier[-back]):
            stop = "time limit" if budget.spent else "its later steps failed the check"
            return problem, Search(earlier[-back], True, stop, history)
    raise NoController(failure)


def _holds(process: Process, problem: PidProblem, gains: Matrix) -> bool:
    """Whether the checker finds the loop stable and within the limits."""
    loop = Loop(process.document, plain(pid_fields(gains, problem.tau)))
    return loop.stability().passed and all(
        peak <= problem.limits[name] for name, (peak, _) in peaks(loop).items()
    )
