"""Notes on a design: which limits are active, and what to try when there is none."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lmisyn.iterative.drivers.run import Candidate, Standing, StopReason
from lmisyn.iterative.drivers.scaling import Normalised
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.gains import GainSpace
from lmisyn.problems.controllers.structure import Structure

from .requirements import Requirements

_ACTIVE = 5e-3
_LOOSE = 1.5
_HIGH_GAIN = 300.0  # in balanced units
_LIMITS = {"decay": "decay rate", "damping": "damping", "radius": "pole radius"}
RETREATED = "The search's best gain failed its checks, so this is an earlier one."


def why_not_found(best: Candidate | None, stop_reason: str | None, structure: Structure) -> str:
    """What the search did not find, and what might help."""
    unstable = best is None or best.standing is Standing.UNSTABLE
    what = "No stabilising controller" if unstable else "No controller that meets every requirement"
    richer = {"static": "a PD controller or a higher order", "pi": "a PID controller"}
    remedy = richer.get(structure.family()["type"], "a dynamic controller of higher order")
    if stop_reason != StopReason.STALLED:
        remedy = "a longer search"
    return f"{what} was found, which does not prove that none exists. Try {remedy}."


def why_impulsive(structure: Structure) -> str:
    """For a descriptor loop that no gain was found to make regular and free of impulses."""
    note, family = "No gain was found that frees the loop of impulses.", structure.family()
    if family["type"] in ("pd", "pid") and family["tau"] is None:
        note += (
            " An ideal derivative differentiates any input that reaches y through an algebraic "
            "equation: try tau for a derivative filter."
        )
    return note


def what_is_missed(checks: Sequence[Mapping[str, Any]]) -> str:
    missed = "; ".join(f"{c['name']}: {c['detail']}" for c in checks if not c["passed"])
    return f"The best controller found is shown, but it fails a check ({missed})."


def on_gain(
    K: Matrix, gains: GainSpace, best: Candidate, asked: Requirements, units: Normalised
) -> list[str]:
    """Notes on where the search ended."""
    notes = []
    free = K.flat[gains.free]
    bounds = np.array([gains.lower.flat[gains.free], gains.upper.flat[gains.free]])
    reach = np.abs(free).max(initial=0)
    if count := np.sum(
        (np.abs(bounds - free) <= _ACTIVE * np.maximum(np.abs(free), _ACTIVE * reach)).any(axis=0)
    ):
        notes.append(f"The gain limit is active on {count} of {len(free)} entries.")
    elif asked.objective and asked.level is None and np.abs(best.theta).max(initial=0) > _HIGH_GAIN:
        notes.append(
            f"The gain is high (up to {reach:.3g}), and the best value may lie at infinite gain. "
            "Set max_gain to trade some performance for a smaller one."
        )
    if asked.objective and best.standing is Standing.FEASIBLE and units.hugs_boundary(best):
        notes.append(
            "A closed-loop pole is very slow, and the best value may lie on the stability "
            "boundary. Set min_decay to trade some performance for a margin."
        )
    if asked.name == "custom" and best.value is not None:
        notes.append(f"The search put the template's level at {best.value:.6g}; that is unchecked.")
    return notes


def on_proof(contents: Mapping[str, Any]) -> list[str]:
    """Notes on the hard limits that hold the objective back, and on a loose bound."""
    claims = zip(contents["certificate"]["claims"], contents["measured"]["claims"], strict=True)
    notes = []
    for claim, measured in list(claims)[1:]:
        for kind, value in measured.items():
            limit = claim.get(kind, claim.get("level"))
            if limit and value is not None and abs(value - limit) <= _ACTIVE * limit:
                name = _LIMITS.get(kind, f"{kind} norm")
                notes.append(f"The limit of {limit:.6g} on the {name} is active.")
    bound, achieved = contents["bound"], contents["achieved"]
    if bound and achieved and bound > _LOOSE * achieved + 1e-6:
        hurried = " A longer time_limit may tighten it." * ("vertices" in contents["plant"])
        notes.append(f"The bound is {bound / achieved:.3g} times the worst case found.{hurried}")
    return notes
