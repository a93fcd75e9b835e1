"""Judge the constant-gain loop of a sampled law. With e = r − y::

u(k) = Kp e(k) + Ki dt Σ_{j<k} e(j) + Kd (e(k) − e(k−1)) / dt
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import block_diag

from lmisyn.verify.documents.design import DesignDocument
from lmisyn.verify.documents.fields import Matrix, matrix
from lmisyn.verify.documents.quasi_pid import plant_matrices
from lmisyn.verify.documents.sampled_law import SampledLawDocument
from lmisyn.verify.documents.schema import as_mapping
from lmisyn.verify.numeric.covariance import recursion_covariances, settled_covariance
from lmisyn.verify.verdict import Check, Verdict

from .design import closed_loop
from .unity_feedback import as_design, check_stability, check_without_controller

_REPEATS = 1e-4  # of a gain or a covariance
_SETTLED = 1e-2  # the share of its own correction by which a recursion may still change the input


@np.errstate(all="ignore")
def check(document: SampledLawDocument) -> Verdict:
    """The status that a sampled-law document earns."""
    if document.controller is None:
        return check_without_controller(document)
    equivalent = equivalent_design(document)
    return check_stability(document, equivalent, _own_checks(document, equivalent))


def equivalent_design(document: SampledLawDocument) -> DesignDocument:
    """The loop as a design, from (r, load on u, disturbance of x) to y.

    With more outputs than inputs it is Ki e that is summed, as in the law's incremental form;
    sums of all the errors would add poles at 1 that the law does not have.
    """
    (A, B, C), (Kp, Ki, Kd), dt = plant_matrices(document.plant), document.gains(), document.dt
    (n, q), p = B.shape, len(C)
    B1, C1, D21 = np.hstack([np.zeros((n, p)), B, np.eye(n)]), C, -np.eye(p, p + q + n)
    controller = {"type": "pid"[: document.terms], "Kp": -Kp, "Ki": -Ki, "Kd": -Kd}
    if p > q:  # the q sums join the plant, with an input and an output each
        A, B, C = (block_diag(M, np.eye(q)) for M in (A, B, C))
        B1, D21 = (np.pad(M, ((0, q), (0, 0))) for M in (B1, D21))
        C1, none = C[:p], np.zeros((q, q))
        Kp = np.block([[-Kp, -dt * np.eye(q)], [Ki, none]])
        controller = {"type": "pd", "Kp": Kp, "Ki": 0 * Kp, "Kd": block_diag(-Kd, none)}
    plant = {"A": A, "B1": B1, "B2": B, "C1": C1, "C2": C, "D21": D21, "dt": dt}
    return as_design(plant, controller)


def _own_checks(document: SampledLawDocument, equivalent: DesignDocument) -> Iterator[Check]:
    (Kp, Ki, Kd), dt, law = document.gains(), document.dt, document.law
    if document.error_covariance is not None:
        found = settled_covariance(closed_loop(as_mapping(equivalent)), document.sources())
        same = found is not None and _close(document.error_covariance, found, _REPEATS)
        yield Check(
            "error covariance",
            same and document.error_settles,
            "it must be where the error settles",
        )
    if law.gain is not None and law.gamma is not None:
        K = np.array(law.gain) * ((law.gain_floor or 0) if law.gain_decay else 1)
        final = [law.gamma * K, (law.gamma - 1) * K / dt]
        same = np.allclose([Kp, Ki], final, rtol=_REPEATS, atol=0)
        yield Check("final gain", same, "the law must end at these gains")
        return
    gains = np.hstack([Kp + Kd / dt, Ki * dt - Kp - 2 * Kd / dt, Kd / dt][: document.terms])
    believed = document.believed_covariance if document.error_settles else None
    same = any(
        change <= _SETTLED and (believed is None or _close(believed, covariance, _SETTLED))
        for change, covariance in recursion_covariances(document, gains)
    )
    yield Check("final gain", same, f"the {document.method} recursion must settle as stated")


def _close(stored: object, found: Matrix, tolerance: float) -> bool:
    deviations = np.sqrt(np.abs(np.diag(found)))
    error = np.abs(matrix(stored, "a covariance", *found.shape) - found)
    return bool(np.all(error <= tolerance * np.outer(deviations, deviations)))
