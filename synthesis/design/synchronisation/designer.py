"""``synchronise``: from a Lur'e system to gains with an exact proof."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.drivers.synchronisation import CouplingProblem
from lmisyn.iterative.sdp.solver import Solver, SolverName
from lmisyn.iterative.witnesses.lure import edge_decay, fastest_witness, find_unseen_mode
from lmisyn.problems.arrays import Matrix, as_matrix
from lmisyn.problems.conditions import unit_free_rank
from lmisyn.problems.errors import InputError, choice, integer, number
from lmisyn.problems.io import load_lure, match_keys, read_mapping
from lmisyn.problems.models.lure import Lure
from lmisyn.synthesis.design.unity_feedback import find_hidden_mode
from lmisyn.verify.documents.fields import SIGN
from lmisyn.verify.documents.schema import parse
from lmisyn.verify.documents.synchronisation import Coupling, Edge, LureSystem, MasterSlave

from .result import Synchronisation

Matrices = Mapping[str, ArrayLike] | str | os.PathLike[str]

_TERMS = {"static": ("Kp",), "pi": ("Kp", "Ki"), "pd": ("Kp", "Kd"), "pid": ("Kp", "Ki", "Kd")}
_SEARCH_SHARE = 0.8  # of the time; the rest is the proof's


def synchronise(
    system: Lure | Matrices,
    objective: Literal["stabilize", "decay"] | None = None,
    *,
    controller: Literal["static", "p", "pi", "pd", "pid"] = "static",
    min_decay: float = 0.0,
    max_gain: float | None = None,
    gains: Matrices | None = None,
    solver: SolverName = "cvxopt",
    time_limit: float = 30.0,
    seed: int = 0,
) -> Synchronisation:
    """Design the coupling u = K (y − ŷ) that makes a slave Lur'e system follow its master.

    Args:
        system: A ``Lure``; a mapping or file with ``A``, ``B``, ``C``, ``H`` and ``sector``; or
            ``"chua"`` or ``"chua_hua_guan"``, the book's Examples 8.2 and 8.1.
        objective: ``"stabilize"`` (the default), for small gains that meet ``min_decay``, or
            ``"decay"``, for the fastest decay within ``max_gain``.
        controller: ``"static"`` (or ``"p"``), ``"pi"``, ``"pd"`` or ``"pid"``, with an ideal
            derivative.
        min_decay: The error must decay at least at this rate. At 0, the search aims for a tenth
            of the system's own speed and settles for less if it must.
        max_gain: A limit on the size of every entry of the gains.
        gains: A mapping or file with the controller's ``Kp``, ``Ki`` and ``Kd``, to prove these
            in place of a search.
        solver: ``"cvxopt"``, ``"clarabel"``, ``"qics"`` or ``"mosek"``.
        time_limit: Seconds for the search and the proof together.
        seed: Taken as by ``design``. Nothing here is random, so it has no effect.

    Example:
        >>> result = synchronise("chua", controller="pd", min_decay=2)
        >>> print(result.status, result.bound >= 2)
        certified True
    """
    budget, backend = Budget(number("time_limit", time_limit, above=0)), Solver(solver)
    integer("seed", seed)
    objective = "stabilize" if objective is None else objective
    choice("objective for a Lur'e system", objective, ("stabilize", "decay"))
    controller = "static" if controller == "p" else controller
    lure, terms = load_lure(system), _TERMS[choice("controller", controller, _TERMS)]
    least = number("min_decay", min_decay, at_least=0)
    limit = None if max_gain is None else number("max_gain", max_gain, above=0)
    if objective == "decay" and limit is None and gains is None:
        raise InputError("the objective decay needs max_gain, since more gain gives faster decay")
    if "Ki" in terms and unit_free_rank(lure.H) < len(lure.H):
        raise InputError("integral action needs independent outputs, but the rows of H are not")
    given = None if gains is None else _read_gains(gains, lure, controller)

    question = {"system": lure.to_dict(), "requirements": {"min_decay": least, "max_gain": limit}}
    absent = {**question, "controller": None, "achieved": None, "bound": None, "certificate": None}
    if unseen := find_unseen_mode(MasterSlave.of(parse(lure.to_dict(), LureSystem))):
        return Synchronisation._judged(absent | _ruled_out(*unseen))
    problem = CouplingProblem(lure, terms, least, limit, backend, budget)
    if given is not None:
        result = _proved(question, controller, given, problem)
        reason = "these gains are not proved to meet the requirements"
        return result or Synchronisation._judged(absent | {"notes": [reason]})

    search = replace(problem, budget=budget.share(_SEARCH_SHARE))
    for found in search.fastest() if objective == "decay" else search.smallest():
        notes = ["the time limit cut the search short"] * search.budget.spent
        record = {"search": {"deltas": found.deltas, "solver": solver}, "notes": notes}
        if result := _proved(question | record, controller, found.gains, problem):
            return result
    reason = "the inequality is only sufficient; try a lower min_decay or a higher max_gain"
    if hidden := find_hidden_mode({"A": lure.A, "B2": np.eye(len(lure.A)), "C2": lure.H}):
        reason = hidden.reason
    notes = ["the time limit was reached" if search.budget.spent else reason]
    return Synchronisation._judged(absent | {"notes": notes})


def _proved(
    contents: Mapping[str, object], family: str, gains: dict[str, Matrix], problem: CouplingProblem
) -> Synchronisation | None:
    padded = {name: gains.get(name, np.zeros_like(gains["Kp"])) for name in _TERMS["pid"]}
    fields = {"type": family, "sign": SIGN} | ({"K": gains["Kp"]} if family == "static" else padded)
    pair = MasterSlave.of(parse(problem.system.to_dict(), LureSystem), parse(fields, Coupling))
    try:
        edge = edge_decay(problem.system, gains)
    except np.linalg.LinAlgError:
        return None
    if not (
        found := fastest_witness(pair, problem.min_decay, edge, problem.solver, problem.budget)
    ):
        return None
    figures = {"achieved": edge, "bound": found.decay, "certificate": found._asdict()}
    result = Synchronisation._judged({**contents, "controller": fields, **figures})
    return result if result.ok else None


def _ruled_out(edge: Edge, mode: complex, proved: bool) -> dict[str, object]:
    note = (
        f"with σ linear, on the sector's {edge} edge, the mode at s = {np.real_if_close(mode):.6g} "
        "is not stable, and the measurements cannot see it"
    )
    if not proved:
        return {"notes": [f"{note}. That is so as typed, but not of the nearest doubles"]}
    proof = {"edge": edge, "infeasible": {"type": "unseen", "vertex": 0}}
    return {"certificate": proof, "notes": [note]}


def _read_gains(source: Matrices, lure: Lure, controller: str) -> dict[str, Matrix]:
    fields = match_keys(read_mapping(source), _TERMS[controller], f"{controller} gain")
    rows, columns = lure.H.T.shape
    gains = {}
    for name in _TERMS[controller]:
        if name not in fields:
            raise InputError(f"the gains of a {controller} controller lack {name}")
        gains[name] = as_matrix(name, fields[name])
        if gains[name].shape != (rows, columns):
            raise InputError(f"{name} must be {rows} x {columns}: a row for each state")
    return gains
