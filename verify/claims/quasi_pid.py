"""Judge a P·quasi-I·D controller: u = Kp e + Ki z + Kd e' + m, z' = e − D z, e = r − y."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import block_diag, matrix_balance

from lmisyn.verify.documents.design import DesignDocument
from lmisyn.verify.documents.fields import Matrix, matrix
from lmisyn.verify.documents.quasi_pid import Construction, QuasiPidDocument, SetPoint
from lmisyn.verify.documents.schema import as_mapping
from lmisyn.verify.verdict import Check, Verdict

from .design import closed_loop
from .unity_feedback import as_design, check_stability, check_without_controller

_REPEATS = 2e-5  # of a relation between the gains, which may have been rounded to six digits
_SURELY_UNSTABLE = 1e-7  # of the fastest pole; a double pole moves that far by rounding
_ABOVE, _SHARES_OF_GAMMA = 1.001, np.geomspace(1e-12, 10, 40)  # Γ may be far above the least γ
_AT_REST, _NEGLIGIBLE = 1e-8, 1e-5  # of an equation's terms; of the largest unknown


@np.errstate(all="ignore")
def check(document: QuasiPidDocument) -> Verdict:
    """The status that a quasi-PID document earns."""
    if document.controller is None:
        return check_without_controller(document)
    equivalent = equivalent_design(document)
    return check_stability(document, equivalent, _own_checks(document, equivalent))


def equivalent_design(document: QuasiPidDocument) -> DesignDocument:
    """The loop as a PD design on the plant with −z appended, from a load on u to y."""
    A, B, C, Kp, Ki, Kd, D = document.matrices()
    inputs = np.vstack([B, np.zeros(Kp.T.shape)])
    outputs = block_diag(C, np.eye(len(C)))
    extended = np.block([[A, np.zeros(C.T.shape)], [C, -D]])
    gains = {"Kp": -np.hstack([Kp, Ki]), "Kd": -np.hstack([Kd, 0 * Kd])}
    return as_design(
        {"A": extended, "B1": inputs, "B2": inputs, "C1": outputs[: len(C)], "C2": outputs},
        {"type": "pd", **gains, "Ki": 0 * gains["Kd"]},
    )


def _own_checks(document: QuasiPidDocument, equivalent: DesignDocument) -> Iterator[Check]:
    A, B, C, *_ = document.matrices()
    # With a singular I + Kd C B the design is a descriptor loop, which has fewer states.
    posed = len(closed_loop(as_mapping(equivalent))[0]) == len(A) + len(C)
    yield Check("well posed", posed, "I + Kd C B must be regular", exact=True)
    if posed and document.construction is not None:
        yield from _construction(document, document.construction)
    if document.set_point is not None:
        yield _equilibrium(A, B, C, document.set_point)


def _construction(document: QuasiPidDocument, stored: Construction) -> Iterator[Check]:
    """Γ must give these gains, and samples of Γ = γ I above ``smallest_gamma`` must stabilise."""
    A, B, C, Kp, Ki, Kd, D = document.matrices()
    H = matrix(stored.integral, "integral", *Kp.shape)
    Gamma = np.diag(matrix([stored.gamma], "gamma", 1, len(C))[0])
    entry = B @ np.linalg.inv(np.eye(len(Kd)) + Kd @ C @ B)
    base, driven = C @ entry @ H, A - entry @ (Kp @ C + Kd @ C @ A)
    sizes = np.abs(C) @ np.abs(entry) @ np.abs(H) + np.abs(Gamma)
    leaks = np.abs(D - base - Gamma).max() <= _REPEATS * sizes.max()
    sums = np.all(np.abs(Ki - H @ D) <= _REPEATS * np.abs(H) @ np.abs(D))
    yield Check("Gamma", bool(leaks and sums), "D and Ki must follow from it")

    zeros = matrix_balance(driven - entry @ H @ C)[0]
    poles = matrix(stored.zero_dynamics_poles, "zero_dynamics_poles", len(A), 2) @ [1, 1j]
    misses = [np.linalg.norm(zeros - pole * np.eye(len(A)), -2) for pole in poles]
    fits = max(*misses, abs(poles.mean() - zeros.trace() / len(A))) <= _REPEATS * abs(zeros).sum()
    yield Check("zero dynamics", bool(fits), "the poles must be those under Kp + integral and Kd")

    def unstable(gamma: float) -> bool:
        leak = base + gamma * np.eye(len(C))
        poles = np.linalg.eigvals(np.block([[driven, entry @ H @ leak], [-C, -leak]]))
        return bool(poles.real.max() > _SURELY_UNSTABLE * np.abs(poles).max())

    if (least := stored.smallest_gamma) is not None:
        samples = least * _ABOVE + np.abs(Gamma).max() * _SHARES_OF_GAMMA
        holds = least >= 0 and not any(map(unstable, samples))
        yield Check("smallest gamma", holds, "every larger value must stabilise")


def _equilibrium(A: Matrix, B: Matrix, C: Matrix, stored: SetPoint) -> Check:
    """At an equilibrium of the plant with y = r, e and z vanish and u = m: the loop rests there."""
    sizes = {"state": len(A), "input": B.shape[1], "output": len(C)}
    point = np.hstack([matrix([getattr(stored, name)], name, 1, n)[0] for name, n in sizes.items()])
    equations = np.hstack([np.vstack([A, C]), block_diag(B, -np.eye(len(C)))])
    terms = np.abs(equations) @ np.abs(point)
    terms += _NEGLIGIBLE * np.abs(equations).max(axis=1) * np.abs(point).max()
    rests = np.isfinite(terms) & (np.abs(equations @ point) <= _AT_REST * terms)
    return Check("set point", bool(rests.all()), "A x + B m = 0 and C x = r must hold")
