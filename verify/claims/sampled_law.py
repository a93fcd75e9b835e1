"""Judge the constant-gain loop of a sampled law. With e = r − y::

u(k) = Kp e(k) + Ki dt Σ_{j<k} e(j) + Kd (e(k) − e(k−1)) / dt
"""

import warnings
from typing import Any

import numpy as np
from scipy.linalg import block_diag, matrix_balance, solve_discrete_lyapunov

from lmisyn.verify.documents.fields import Document, FormatError, Matrix, field, matrix, scalar
from lmisyn.verify.verdict import Check, Status, Verdict

from .design import closed_loop
from .unity_feedback import (
    as_design,
    check_stability,
    check_without_controller,
    read_gains,
    read_plant,
)

_REPEATS = 1e-4


def check(document: Document) -> Verdict:
    """The status that a sampled-law document earns."""
    read_plant(document, sampled=True)
    if document.get("controller") is None:
        return check_without_controller(document)
    verdict = check_stability(document, equivalent_design(document))
    if verdict.status not in (Status.CERTIFIED, Status.VERIFIED):
        return verdict
    own = []
    with np.errstate(all="ignore"):
        if document.get("error_covariance") is not None:
            own.append(_covariance_check(document))
        if document.get("method") == "model-free":
            own.append(_final_gain_check(document))
    return Verdict(Verdict.of(own, verdict.status).status, (*verdict.checks, *own))


def equivalent_design(document: Document) -> dict[str, Any]:
    """The loop as a design, from (r, load on u, disturbance of x) to y.

    With more outputs than inputs it is Ki e that is summed, as in the law's incremental form;
    sums of all the errors would add poles at 1 that the law does not have.
    """
    A, B, C = read_plant(document, sampled=True)
    (n, q), p, dt = B.shape, len(C), document["plant"]["dt"]
    Kp, Ki, Kd = _read_controller(document, q, p)
    B1, C1, D21 = np.hstack([np.zeros((n, p)), B, np.eye(n)]), C, -np.eye(p, p + q + n)
    controller = {"type": document["controller"]["type"], "Kp": -Kp, "Ki": -Ki, "Kd": -Kd}
    if p > q:  # the q sums join the plant, with an input and an output each
        A, B, C = (block_diag(M, np.eye(q)) for M in (A, B, C))
        B1, D21 = (np.pad(M, ((0, q), (0, 0))) for M in (B1, D21))
        C1, none = C[:p], np.zeros((q, q))
        Kp = np.block([[-Kp, -dt * np.eye(q)], [Ki, none]])
        controller = {"type": "pd", "Kp": Kp, "Ki": 0 * Kp, "Kd": block_diag(-Kd, none)}
    plant = {"A": A, "B1": B1, "B2": B, "C1": C1, "C2": C, "D21": D21, "dt": dt}
    return as_design(plant, controller)


def settled_covariance(document: Document) -> Matrix | None:
    """The covariance at which r − C x settles in a stable loop, or None if it grows for ever."""
    _, B, C = read_plant(document, sampled=True)
    (n, q), p = B.shape, len(C)
    sizes = {"measurement_noise": p, "input_noise": q, "process_noise": n}
    sizes |= {"reference_drift": p, "drift": q}
    noise = field(document, "noise")
    for name in noise.keys() - sizes.keys():
        raise FormatError(f"unknown noise {name!r:.60}")
    sources = [
        matrix(noise[name], name, size, size) if name in noise else np.zeros((size, size))
        for name, size in sizes.items()
    ]
    if p > q and sources[3].any():
        return None
    loop, entry, output, _ = closed_loop(equivalent_design(document))
    # A random walk in r or in the load moves the equilibrium, where the error is zero. Measured
    # from there, the state is driven by the walk's white steps.
    loop, (scale, _) = matrix_balance(loop, permute=False, separate=True)
    entry, output = entry / scale[:, None], output * scale
    try:
        with warnings.catch_warnings(action="ignore"):
            moves = np.linalg.solve(np.eye(len(loop)) - loop, entry[:, : p + q])
            entry = np.hstack([entry, moves])
            P = solve_discrete_lyapunov(loop, entry @ block_diag(*sources) @ entry.T, "bilinear")
    except ValueError:
        return None
    covariance = output @ (P + P.T) @ output.T / 2
    return covariance if np.isfinite(covariance).all() else None


def _read_controller(document: Document, inputs: int, outputs: int) -> list[Matrix]:
    shapes = dict.fromkeys(("Kp", "Ki", "Kd"), (inputs, outputs))
    gains = read_gains(document, ["pi", "pid"], shapes)
    if document["controller"]["type"] == "pi" and gains[2].any():
        raise FormatError("Kd must be zero in a pi controller")
    return gains


def _covariance_check(document: Document) -> Check:
    found = settled_covariance(document)
    if found is None:
        return Check("error covariance", False, "the error has no finite covariance")
    stored = matrix(document["error_covariance"], "error_covariance", *found.shape)
    deviations = np.sqrt(np.abs(np.diag(found)))
    close = np.abs(stored - found) <= _REPEATS * np.outer(deviations, deviations)
    return Check("error covariance", bool(close.all()), f"its trace is {np.trace(found):.6g}")


def _final_gain_check(document: Document) -> Check:
    """The model-free law's gain must end where the certificate applies."""
    law, plant = field(document, "law"), document["plant"]
    outputs, inputs = len(plant["C2"]), len(plant["B2"][0])
    gamma, decay, floor = (scalar(law.get(k), k) for k in ("gamma", "gain_decay", "gain_floor"))
    K = matrix(law.get("gain"), "gain", inputs, outputs) * (floor if decay else 1)
    final = [gamma * K, (gamma - 1) * K / plant["dt"], 0 * K]
    same = np.allclose(_read_controller(document, inputs, outputs), final, rtol=1e-6, atol=0)
    return Check(
        "final gain", same and decay >= 0 and 0 <= floor <= 1, "the law must end at these gains"
    )
