"""Notes on a design: which limits are active, and what to try when there is none."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lmisyn.iterative.drivers.optimise import Proposal
from lmisyn.iterative.drivers.run import Standing, StopReason
from lmisyn.iterative.sdp import Claim, Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.family import Family
from lmisyn.problems.controllers.plants import Plants
from lmisyn.problems.templates.requirements import Requirements

_ACTIVE = 5e-3  # a relative distance from a limit
_LOOSE, _NEGLIGIBLE = 1.5, 1e-6  # a bound above this multiple of the worst case found, plus this
_LIMITS = {"decay": "decay rate", "damping": "damping", "radius": "pole radius"}
_RICHER = {"static": "a PD controller or a higher order", "pi": "a PID controller"}
RETREATED = "The search's best gain failed its checks, so this is an earlier one."


def why_not_found(
    found: Proposal, stopped: StopReason | None, family: Family, solver: Solver
) -> str:
    """What the search did not find, and what might help."""
    stable = found.standing is not Standing.UNSTABLE
    if stable and found.K is None:
        return "The best gain that was found makes the loop ill posed."
    what = "No controller that meets every requirement" if stable else "No stabilising controller"
    remedy = _RICHER.get(family.structure.family()["type"], "a dynamic controller of higher order")
    if solver.claims.keys() == {Claim.FAILED}:
        remedy = f"another solver: {solver.name} failed on every program ({solver.last_failure})"
    elif stopped not in (StopReason.STALLED, StopReason.CONVERGED):
        remedy = "a longer search"
    elif not family.gains.size:
        return "Every gain is fixed, and this controller was not shown to meet every requirement."
    elif family.allowed.bounded:
        remedy = f"wider limits on the gains, or {remedy}"
    return f"{what} was found, which does not prove that none exists. Try {remedy}."


def why_impulsive(structure: Mapping[str, Any]) -> str:
    """For a descriptor loop that no gain was found to make regular and free of impulses."""
    note = "No gain was found that frees the loop of impulses."
    if structure["type"] in ("pd", "pid") and structure["tau"] is None:
        note += (
            " An ideal derivative differentiates any input that reaches y through an algebraic "
            "equation: try tau for a derivative filter."
        )
    return note


def what_is_missed(checks: Sequence[Mapping[str, Any]]) -> str:
    missed = "; ".join(f"{c['name']}: {c['detail']}" for c in checks if not c["passed"])
    return f"The best controller found is shown, but it fails a check ({missed})."


def on_gain(K: Matrix, found: Proposal, family: Family, asked: Requirements) -> list[str]:
    """Notes on where the search ended."""
    notes, allowed = [], family.allowed
    free, lower, upper = (
        M.flat[allowed.free] for M in (family.joined(K), allowed.lower, allowed.upper)
    )
    reach = np.abs(free).max(initial=0)
    near = _ACTIVE * np.maximum(np.abs(free), _ACTIVE * reach)
    if count := np.sum(np.minimum(free - lower, upper - free) <= near):
        notes.append(f"The gain limit is active on {count} of {len(free)} entries.")
    elif asked.objective and asked.level is None and found.is_high_gain:
        notes.append(
            f"The gain is high for this plant (up to {reach:.3g}), and the best value may lie at "
            "infinite gain. Set max_gain to trade some performance for a smaller one."
        )
    if asked.objective and found.hugs_boundary and len(free):
        notes.append(
            "A closed-loop pole is very slow, and the best value may lie on the stability "
            "boundary. Set min_decay to trade some performance for a margin."
        )
    return notes


def on_proof(contents: Mapping[str, Any], plants: Plants) -> list[str]:
    """Notes on the hard limits that the design comes up against, and on a loose bound."""
    claims = zip(contents["certificate"]["claims"], contents["measured"]["claims"], strict=True)
    notes = []
    for claim, measured in list(claims)[1:]:
        for kind, value in measured.items():
            limit = claim.get(kind, claim.get("level")) or 0
            # All the poles of a quickly sampled loop are near 1, so their distance from it counts.
            size = abs(1 - limit) if kind == "radius" and plants.first.dt else limit
            if size and value is not None and abs(value - limit) <= _ACTIVE * size:
                name = _LIMITS.get(kind, f"{kind} norm")
                notes.append(f"The limit of {limit:.6g} on the {name} is active.")
    bound, achieved = contents["bound"], contents["achieved"]
    if bound and achieved and bound > _LOOSE * achieved + _NEGLIGIBLE:
        hurried = " A longer time_limit may tighten it." * plants.is_hull
        notes.append(f"The bound is {bound / achieved:.3g} times the worst case found.{hurried}")
    return notes
