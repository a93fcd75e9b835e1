"""``synchronise``: from a Lur'e system to gains with an exact proof."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.drivers.synchronisation import Candidate, GainSearch, natural_rate
from lmisyn.iterative.sdp import Solver
from lmisyn.iterative.witnesses.lure import fastest_witness
from lmisyn.problems.arrays import Matrix, as_matrix
from lmisyn.problems.conditions import unit_free_rank
from lmisyn.problems.errors import InputError, choice, integer, number
from lmisyn.problems.io import match_keys, read_mapping
from lmisyn.problems.models.lure import Lure
from lmisyn.synthesis.design.unity_feedback import hidden_mode
from lmisyn.synthesis.results.output import plain
from lmisyn.verify.claims.synchronisation import frozen_plant
from lmisyn.verify.documents.fields import SIGN
from lmisyn.verify.exact.lure import Pair, System

from .result import Synchronisation

_TERMS = {"static": ("Kp",), "pi": ("Kp", "Ki"), "pd": ("Kp", "Kd"), "pid": ("Kp", "Ki", "Kd")}
_SEARCH_SHARE = 0.8
_RATE_STEPS = 14

# (decay rate, size at which to stop shrinking, warm start) -> gains within the limit, if any.
Search = Callable[[float, float, Candidate | None], Candidate | None]


def synchronise(
    system: Any,
    objective: str | None = None,
    *,
    controller: str = "static",
    min_decay: float = 0.0,
    max_gain: float | None = None,
    gains: Any = None,
    solver: str = "cvxopt",
    time_limit: float = 30.0,
    seed: int = 0,
) -> Synchronisation:
    """Design the coupling u = K (y − ŷ) that makes a slave Lur'e system follow its master.

    Args:
        system: A ``Lure``; a mapping or file with ``A``, ``B``, ``C``, ``H`` and ``sector``; or
            ``"chua"`` or ``"chua_hua_guan"``, the book's Examples 8.2 and 8.1.
        objective: ``"stabilize"`` (the default), for small gains that meet ``min_decay``, or
            ``"decay"``, for the fastest decay within ``max_gain``.
        controller: ``"static"``, ``"pi"``, ``"pd"`` or ``"pid"``. The derivative is ideal.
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
    lure, terms = Lure.read(system), _TERMS[choice("controller", controller, _TERMS)]
    least = number("min_decay", min_decay, at_least=0)
    limit = None if max_gain is None else number("max_gain", max_gain, above=0)
    if objective == "decay" and limit is None and gains is None:
        raise InputError("the objective decay needs max_gain, since more gain gives faster decay")
    if "Ki" in terms and unit_free_rank(lure.H) < len(lure.H):
        raise InputError("integral action needs independent outputs, but the rows of H are not")
    given = None if gains is None else _read_gains(gains, lure, controller)

    question = {"system": lure.to_dict(), "requirements": {"min_decay": least, "max_gain": limit}}
    absent = {**question, "controller": None, "achieved": None, "bound": None, "certificate": None}
    if obstacle := _obstacle(System.read(question)):
        return Synchronisation._judged(absent | obstacle)
    if given is not None:
        result = _proved(question, controller, given, backend, budget)
        reason = "these gains are not proved to meet the requirements"
        return result or Synchronisation._judged(absent | {"notes": [reason]})

    searching = budget.share(_SEARCH_SHARE)

    def search(decay: float, enough: float, near: Candidate | None) -> Candidate | None:
        found = GainSearch(lure, terms, decay, limit, backend, searching).smallest(enough, near)
        return found if found and (limit is None or found.size < 1) else None

    aims = [1.02 * least, 1.001 * least] if least else natural_rate(lure) * 0.1 ** np.arange(1, 6)
    for found in _fastest(search, aims) if objective == "decay" else _smallest(search, aims):
        notes = ["the time limit cut the search short"] * searching.spent
        record = {"search": {"deltas": found.deltas, "solver": solver}, "notes": notes}
        if result := _proved(question | record, controller, found.gains, backend, budget):
            return result
    reason = "the inequality is only sufficient; try a lower min_decay or a higher max_gain"
    notes = ["the time limit was reached" if searching.spent else reason]
    return Synchronisation._judged(absent | {"notes": notes})


def _smallest(search: Search, aims: Any) -> Iterator[Candidate]:
    return filter(None, (search(aim, 0, None) for aim in aims))


def _fastest(search: Search, aims: Any) -> Iterator[Candidate]:
    """The designs met while the decay rate is doubled and then bisected, fastest first."""
    starts = ((aim, found) for aim in aims if (found := search(aim, 0.99, None)))
    if (start := next(starts, None)) is None:
        return iter(())
    reached, designs, missed = start[0], [start[1]], np.inf
    for _ in range(_RATE_STEPS):
        if missed < 1.02 * reached:
            break
        aim = min(2 * reached, (reached + missed) / 2)
        if found := search(aim, 0.99, designs[-1]):
            reached = aim
            designs.append(found)
        else:
            missed = aim
    return reversed(designs)


def _proved(
    contents: Mapping[str, Any],
    family: str,
    gains: Mapping[str, Matrix],
    solver: Solver,
    budget: Budget,
) -> Synchronisation | None:
    padded = {name: gains.get(name, np.zeros_like(gains["Kp"])) for name in _TERMS["pid"]}
    fields = {"K": gains["Kp"]} if family == "static" else padded
    design = plain({**contents, "controller": {"type": family, "sign": SIGN, **fields}})
    if not (pair := Pair.read(design)).well_posed:
        return None
    A, B, C = (M.to_float() for M in pair.loop)
    least, edge = design["requirements"]["min_decay"], pair.edge_decay()
    witness = fastest_witness(
        (A, B, C), least, edge, lambda found: pair.proved_by(plain(found)), solver, budget
    )
    if witness is None:
        return None
    figures = {"achieved": edge, "bound": witness["decay"], "certificate": witness}
    result = Synchronisation._judged(design | figures)
    return result if result.ok else None


def _obstacle(system: System) -> dict[str, Any] | None:
    """The proof and the reason, if at an edge of the sector H misses an unstable mode."""
    for edge in ("lower", "upper"):
        plant = frozen_plant(system, edge)
        if plant and (hidden := hidden_mode(plant)) and hidden.get("proof"):
            note = f"take the linear system on the sector's {edge} edge. {hidden['reason']}"
            return {"certificate": {"edge": edge, "infeasible": hidden["proof"]}, "notes": [note]}
    return None


def _read_gains(source: Any, lure: Lure, controller: str) -> dict[str, Matrix]:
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
