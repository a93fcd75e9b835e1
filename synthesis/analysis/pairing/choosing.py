"""Rank the pairings of a plant, and examine one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lmisyn.iterative.recipes.pairing import (
    best_pairings,
    dria,
    failure_sequence,
    interaction_array,
    niederlinski,
    rga,
)
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import integer
from lmisyn.problems.io import load_plant
from lmisyn.problems.models.transfer import TransferMatrix
from lmisyn.problems.options import as_pairing
from lmisyn.synthesis.results.result import checker_limits
from lmisyn.verify.claims.pairing import balanced, integrity, steady_gain
from lmisyn.verify.claims.pairing.claims import MAX_RANKED

from .result import Pairing

_MOST_LOOPS_TO_COMPARE = 12


def pair(plant: Any, *, pairing: Sequence[int] | None = None, top: int = 10) -> Pairing:
    """Pair each output of a square, stable plant with an input, for decentralised control.

    Among the pairings whose relative gains and Niederlinski index are positive, this takes the one
    with the least product of generalised interactions (Wang, Ye, Cai and Hang, Algorithm 2.1).

    Args:
        plant: Anything that ``load_plant`` takes, or a matrix of steady-state gains.
        pairing: Examine this pairing instead: the input for each output, counted from 0.
        top: How many pairings to rank.

    >>> pair([[1, 4], [3, -1]]).pairing
    [1, 0]
    """
    top = integer("top", top, at_least=1, at_most=MAX_RANKED)
    model = TransferMatrix(plant) if isinstance(plant, list | np.ndarray) else load_plant(plant)
    with checker_limits():
        gain = steady_gain(model.to_dict())
    G = balanced(gain)
    interaction = interaction_array(G)
    ranked = best_pairings(G, interaction, top)
    chosen = next(iter(ranked), None) if pairing is None else as_pairing(pairing, *G.shape)
    contents = {
        "pairing": chosen,
        "given": pairing is not None,
        "gain": gain,
        "rga": rga(G),
        "interaction": interaction,
        "ranking": [
            {
                "pairing": p,
                "niederlinski": niederlinski(G[:, p]),
                "product": np.prod(np.diag(interaction[:, p])),
            }
            for p in ranked
        ],
    }
    if chosen is not None and np.isfinite(np.trace(interaction[:, chosen])):
        contents |= _loop_figures(G[:, chosen])
    notes = _advice(G, contents)
    if isinstance(model, TransferMatrix) and np.isinf(model.dc_gain).any():
        notes.append("Integrators are factored out of the rows or columns of the gain.")
    return Pairing._judged({**contents, "plant": model.to_dict(), "notes": notes})


def _loop_figures(paired: Matrix) -> dict[str, Any]:
    loops = range(len(paired))
    sequences = (failure_sequence(paired, i) for i in loops)
    return {
        "niederlinski": niederlinski(paired),
        "dcli": integrity(paired),
        "dris": [{"failed": order, "steps": steps} for order, steps in sequences],
        "dria": [dria(paired, i, i) for i in loops],
    }


def _advice(G: Matrix, contents: dict[str, Any]) -> list[str]:
    if contents["pairing"] is None:
        return ["Use a full controller: lmisyn tune designs one."]
    if "dcli" not in contents:
        return ["A relative gain of this pairing is zero or negative."]
    if contents["niederlinski"] <= 0:
        return ["The Niederlinski index is negative, so integral action makes the loops unstable."]
    notes = []
    largest = np.diag(contents["rga"][:, contents["pairing"]]).max()
    if largest > 10:
        notes.append(f"A relative gain of {largest:.3g} makes control sensitive to model error.")
    any_failure = contents["dcli"]["multiple"]
    if any_failure is None:
        notes.append("There are too many loops to try every set of failures.")
    elif not any_failure["holds"] and len(G) <= _MOST_LOOPS_TO_COMPARE:
        others = (entry["pairing"] for entry in contents["ranking"])
        tolerant = next((p for p in others if integrity(G[:, p])["multiple"]["holds"]), None)
        if tolerant:
            notes.append(f"The best ranked pairing that tolerates all failures is {tolerant}.")
    return notes
