"""Judge a P·quasi-I·D controller: u = Kp e + Ki z + Kd e' + m, z' = e − D z, e = r − y."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from lmisyn.verify.documents.fields import Document, FormatError, Matrix, field, matrix, scalar
from lmisyn.verify.exact.limits import MAX_INVERSE_BITS
from lmisyn.verify.exact.matrix import Exact, span
from lmisyn.verify.verdict import Check, Verdict

from .unity_feedback import (
    as_design,
    check_stability,
    check_without_controller,
    read_gains,
    read_plant,
)

_EQUILIBRIUM_TOLERANCE = 1e-8
_MAX_INPUTS = 100


def check(document: Document) -> Verdict:
    """The status that a quasi-PID document earns."""
    A, B, C = read_plant(document, sampled=False)
    if document.get("controller") is None:
        return check_without_controller(document)
    verdict = check_stability(document, equivalent_design(document))
    gains, inputs = _read_controller(document, B, C), B.shape[1]
    bits = inputs * (span(gains[2]) + span(C) + span(B))
    if inputs > _MAX_INPUTS or bits > MAX_INVERSE_BITS:
        raise FormatError("I + Kd C B is too large to invert exactly")
    coupling = Exact.eye(inputs) + Exact(gains[2]) @ Exact(C) @ Exact(B)
    own = [Check("well posed", coupling.rank() == inputs, "I + Kd C B must be regular", exact=True)]
    if own[0].passed and document.get("construction") is not None:
        with np.errstate(all="ignore"):
            own += _construction(A, B, C, gains, coupling, field(document, "construction"))
    if document.get("set_point") is not None:
        own.append(_equilibrium(A, B, C, field(document, "set_point")))
    return Verdict(Verdict.of(own, verdict.status).status, (*own, *verdict.checks))


def equivalent_design(document: Document) -> dict[str, Any]:
    """The loop as a PD design on the plant with −z appended, from a load on u to y."""
    A, B, C = read_plant(document, sampled=False)
    Kp, Ki, Kd, D = _read_controller(document, B, C)
    inputs = np.vstack([B, np.zeros(Kp.T.shape)])
    outputs = block_diag(C, np.eye(len(C)))
    extended = np.block([[A, np.zeros(C.T.shape)], [C, -D]])
    unused = np.zeros_like(Kd)
    gains = {"Kp": -np.hstack([Kp, Ki]), "Kd": -np.hstack([Kd, unused])}
    return as_design(
        {"A": extended, "B1": inputs, "B2": inputs, "C1": outputs[: len(C)], "C2": outputs},
        {"type": "pd", **gains, "Ki": np.hstack([unused, unused])},
    )


def _read_controller(document: Document, B: Matrix, C: Matrix) -> list[Matrix]:
    shapes = dict.fromkeys(("Kp", "Ki", "Kd"), (B.shape[1], len(C)))
    return read_gains(document, ["quasi-pid"], {**shapes, "D": (len(C), len(C))})


def _construction(
    A: Matrix, B: Matrix, C: Matrix, gains: list[Matrix], coupling: Exact, stored: Document
) -> list[Check]:
    """Γ must give these gains, and samples of Γ = γ I above ``smallest_gamma`` must stabilise."""
    Kp, Ki, Kd, D = gains
    H = matrix(stored.get("integral"), "integral", *Kp.shape)
    gamma = matrix([stored.get("gamma")], "gamma", 1, len(C))[0]
    entry = B @ coupling.inverse().to_float()
    base = C @ entry @ H
    sizes = np.abs(C) @ np.abs(entry) @ np.abs(H) + np.abs(np.diag(gamma))
    same = np.all(np.abs(D - base - np.diag(gamma)) <= 1e-5 * sizes.max()) and np.all(
        np.abs(Ki - H @ D) <= 1e-9 * np.abs(H) @ np.abs(D)
    )
    checks = [Check("Gamma", bool(same), "D and Ki must follow from it")]
    if stored.get("smallest_gamma") is None:
        return checks

    def unstable(value: float) -> bool:
        leak = base + value * np.eye(len(C))
        loop = np.block([[A - entry @ (Kp @ C + Kd @ C @ A), entry @ H @ leak], [-C, -leak]])
        poles = np.linalg.eigvals(loop)
        return bool(poles.real.max() > 1e-7 * np.abs(poles).max())

    least = scalar(stored["smallest_gamma"], "smallest_gamma")
    # Γ may be far above the γ at which stability is lost, so the samples start far below it.
    samples = least * 1.001 + np.abs(gamma).max() * np.geomspace(1e-12, 10, 40)
    holds = least >= 0 and not any(map(unstable, samples))
    return [*checks, Check("smallest gamma", holds, "every larger value must stabilise")]


def _equilibrium(A: Matrix, B: Matrix, C: Matrix, stored: Document) -> Check:
    """At an equilibrium of the plant with y = r, e and z vanish and u = m: the loop rests there."""
    sizes = {"state": len(A), "input": B.shape[1], "output": len(C)}
    point = np.hstack([matrix([stored.get(name)], name, 1, n)[0] for name, n in sizes.items()])
    equations = np.block(
        [[A, B, np.zeros(C.T.shape)], [C, np.zeros((len(C), B.shape[1])), -np.eye(len(C))]]
    )
    with np.errstate(all="ignore"):
        terms = np.abs(equations) @ np.abs(point)
        noise = 1e-5 * np.abs(equations).max(axis=1) * np.abs(point).max()
        error = np.abs(equations @ point) - _EQUILIBRIUM_TOLERANCE * (terms + noise)
    return Check(
        "set point",
        bool(np.all(np.isfinite(error) & (error <= 0))),
        "A x + B m = 0 and C x = r must hold",
    )
