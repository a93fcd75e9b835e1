"""The ``lmi`` method: read the options, run the search, and say what set the speed."""

from collections.abc import Collection, Iterator, Mapping
from typing import Literal

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.drivers.loop_shaping.interior import OBJECTIVES
from lmisyn.iterative.drivers.loop_shaping.search import Specification, default_limits, search
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.controllers.pid_response import NoController, PidLaw
from lmisyn.problems.errors import InputError, choice, integer, number
from lmisyn.problems.io import PlantLike

from .process import Pairing, load_process, paired_inputs
from .result import Tuning

Objective = Literal["iae", "load", "integral"]

_OPTIONS = {"S": "max_sensitivity", "T": "max_complementary", "CS": "max_control"}
_ACTIVE = 0.98  # a peak above this share of its limit holds the search back


def tune_lmi(
    plant: PlantLike,
    *,
    objective: Objective = "iae",
    controller: Literal["pid", "pi"] = "pid",
    diagonal: bool = False,
    pairing: Pairing | None = None,
    tau: float | None = None,
    max_sensitivity: float | None = None,
    max_complementary: float | None = None,
    max_control: float | None = None,
    solver: str = "cvxopt",
    time_limit: float = 50.0,
    seed: int = 0,
) -> Tuning:
    """The PID with the least IAE, or the most integral action, within limits on S, T and CS."""
    budget, sdp_solver = Budget(number("time_limit", time_limit, above=0)), Solver(solver)
    seed, process = integer("seed", seed), load_process(plant)
    values = {"S": max_sensitivity, "T": max_complementary, "CS": max_control}
    given = {
        name: number(_OPTIONS[name], value, above=0 if name == "CS" else 1)
        for name, value in values.items()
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
        paired, notes = paired_inputs(process, range(outputs) if pairing is None else pairing)
        free = np.eye(inputs, dtype=bool)[:, paired]
    asked = Specification(objective, np.array([free, free, free & derivative]), tau, given, seed)
    try:
        problem, candidates = search(process, asked, sdp_solver, budget)
    except NoController as reason:
        return Tuning._of("lmi", process, None, notes=[*notes, f"{reason}."])
    limits, defaults = problem.limits, default_limits(process) | given
    raised = {name: x / defaults[name] for name, x in limits.items() if x > defaults[name]}
    notes += [
        f"No start met the default limit on {name}, so it is raised to {limits[name]:.3g}."
        for name in raised
    ]
    for found in candidates:
        how = {"objective": objective, "stop": found.stop, "history": found.history}
        law = PidLaw(found.gains, problem.tau)
        result = Tuning._of(
            "lmi", process, law, limits=limits, search=how | {"raised": raised}, notes=notes
        )
        if result.ok:
            return result._noting(_speed_notes(result.peaks or {}, limits, given, law, found.stop))
    failure = "The search lost stability, or a limit, between the frequencies that it watched."
    return Tuning._of("lmi", process, None, notes=[*notes, failure])


def _speed_notes(
    peaks: Mapping[str, float],
    limits: Mapping[str, float],
    given: Collection[str],
    law: PidLaw,
    stop: str,
) -> Iterator[str]:
    active = [name for name, peak in peaks.items() if peak > _ACTIVE * limits[name]]
    if stop != "converged":
        yield f"The search stopped early ({stop}); a better PID may exist."
    elif not active:
        yield "No limit is reached, so the objective sets the speed. Lower max_control to slow it."
    for name in active:
        option, cost = _OPTIONS[name], "more control effort" if name == "CS" else "less robustness"
        yield (
            f"The {'given' if name in given else 'default'} limit of {limits[name]:.4g} on {name} "
            f"{'sets' if len(active) == 1 else 'helps to set'} the speed. Raise {option} "
            f"(--{option.replace('_', '-')}) for a faster loop with {cost}, or lower it for a "
            "slower one."
        )
    if "CS" in active and np.linalg.norm(law.gains[2], 2) > _ACTIVE * limits["CS"] * (law.tau or 0):
        yield "The derivative takes up that limit on CS, so a larger tau may also speed the loop."
