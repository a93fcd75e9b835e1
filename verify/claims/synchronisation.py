"""The status that a synchronisation document earns."""

from typing import Any

import numpy as np

from lmisyn.verify.documents.fields import Document, FormatError, field, matrix, scalar
from lmisyn.verify.exact.lure import Pair, System
from lmisyn.verify.exact.matrix import Exact
from lmisyn.verify.numeric.lure_simulation import simulate
from lmisyn.verify.verdict import Check, Status, Verdict

from .unity_feedback import check_without_controller

_REPEATS = 1e-3


def check(document: Document) -> Verdict:
    """``certified`` if the slave follows the master for every σ within the sector."""
    if document.get("controller") is None:
        return _without_controller(document)
    pair = Pair.read(document)
    posed = Check("well posed", pair.well_posed, "I + Kd H must be regular", exact=True)
    if not posed.passed:
        return Verdict(Status.REFUTED, (posed,))
    witness, asked = field(document, "certificate"), field(document, "requirements")
    proved = pair.proved_by(witness)
    bound = scalar(document.get("bound"), "bound")
    least = scalar(asked.get("min_decay"), "min_decay")
    largest = float(np.abs([pair.Kp, pair.Ki, pair.Kd]).max())
    limit = np.inf if asked.get("max_gain") is None else scalar(asked["max_gain"], "max_gain")
    ordered = 0 <= least <= bound <= witness["decay"]
    checks = [
        posed,
        Check("Lyapunov function", proved, "the circle inequality must hold", exact=True),
        Check("bound", ordered, "it must lie from min_decay to the proved rate", exact=True),
        Check("gain limit", largest <= limit, f"the largest gain is {largest:.6g}", exact=True),
    ]
    if proved:
        with np.errstate(all="ignore"):
            edge = pair.edge_decay()
            same = abs(scalar(document.get("achieved"), "achieved") - edge) <= _REPEATS * abs(edge)
            checks.append(Check("achieved", same, f"the sector's edges decay at {edge:.6g}"))
            checks += _simulated(pair, witness)
    return Verdict.of(checks, Status.CERTIFIED)


def frozen_plant(system: System, edge: str) -> dict[str, Any] | None:
    """The linear plant for σ on the "lower" or "upper" edge, if doubles hold it exactly."""
    A = Exact(system.A)
    if edge == "upper":
        A = A + Exact(system.B) @ Exact.diagonal(system.sector.tolist()) @ Exact(system.C)
    rounded = A.to_float()
    if not np.isfinite(rounded).all() or Exact(rounded) != A:
        return None
    return {"A": rounded.tolist(), "B2": np.eye(len(rounded)).tolist(), "C2": system.H.tolist()}


def _without_controller(document: Document) -> Verdict:
    """A linear σ is in the sector too, so its hidden unstable mode defeats every controller."""
    system = System.read(document)
    if document.get("bound") is not None or document.get("achieved") is not None:
        return Verdict(Status.REFUTED, (Check("bound", False, "there is no controller"),))
    if document.get("certificate") is None:
        return Verdict(Status.NOT_FOUND)
    edge = field(field(document, "certificate"), "edge", str)
    if edge not in ("lower", "upper") or (plant := frozen_plant(system, edge)) is None:
        raise FormatError("edge must be 'lower', or 'upper' if A + B sector C needs no rounding")
    return check_without_controller({**document, "plant": plant})


def _simulated(pair: Pair, witness: Document) -> list[Check]:
    """Run both systems across the kinks of Chua's σ. A run that cannot finish says nothing."""
    system, decay = pair.system, witness["decay"]
    start = np.linalg.pinv(system.C) @ np.ones(len(system.C))
    slopes = [system.A, system.A + system.B * system.sector @ system.C]
    if not np.isfinite(slopes).all() or not np.isfinite(start).all():
        return []
    speed = max(np.abs(np.linalg.eigvals(slopes)).max() / 10, decay / 4, pair.edge_decay() / 4)
    if not speed > 0:
        return []
    start = start if start.any() else np.ones(len(start))
    run = simulate(pair, start / 2, -2 * start, np.linspace(0, 1 / speed, 21), max_steps=500)
    if run is None:
        return []
    X = np.hstack([run.error, run.integral]) if pair.integrates else run.error
    P = matrix(witness["P"], "P")
    V = np.einsum("ti,ij,tj->t", X, P, X)
    noise = np.abs(P).sum() * (1e-7 * np.abs(X).max()) ** 2
    broken = np.any((1 + _REPEATS) * V[0] * np.exp(-2 * decay * run.time) + noise < V)
    return [Check("simulation", not broken, "the Lyapunov function must fall at the proved rate")]
