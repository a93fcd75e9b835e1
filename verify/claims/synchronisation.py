"""The status that a synchronisation document earns."""

from itertools import product

import numpy as np

from lmisyn.verify.documents.fields import FormatError, Matrix, matrix
from lmisyn.verify.documents.synchronisation import (
    ALL_CORNERS_UP_TO,
    MasterSlave,
    SynchronisationDocument,
)
from lmisyn.verify.exact.lure import ErrorLoop, decays, error_loop, unseen_modes
from lmisyn.verify.exact.matrix import Exact, Reading, read_as_typed, span
from lmisyn.verify.exact.rounding import OF_ARITHMETIC
from lmisyn.verify.numeric.limits import MAX_INVERSE_BITS
from lmisyn.verify.numeric.lure_simulation import obeys_rate
from lmisyn.verify.verdict import AS_TYPED, Check, Status, Verdict

_REPEATS = 1e-3


@np.errstate(all="ignore")
def check(document: SynchronisationDocument) -> Verdict:
    """``certified`` if the slave follows the master for every σ within the sector."""
    pair = MasterSlave.of(document.system, document.controller)
    if document.controller is None:
        return _without_controller(document, pair)
    if pair.Kd.any() and len(pair.Kd) * (span(pair.Kd) + span(pair.H)) > MAX_INVERSE_BITS:
        raise FormatError("Kd and H span too many decades to invert I + Kd H exactly")
    loop = error_loop(pair, Exact)
    posed = Check("well posed", loop is not None, "I + Kd H must be regular", exact=True)
    if loop is None:
        return Verdict(Status.REFUTED, (posed,))
    witness, asked, bound = document.certificate, document.requirements, document.bound
    if witness is None or witness.decay is None or bound is None or document.achieved is None:
        raise FormatError("a controller needs 'achieved', 'bound' and a certificate with 'decay'")
    size, count = loop[1].shape
    P, S = matrix(witness.P, "P", size, size), matrix([witness.S], "S", 1, count)[0]
    proved, largest = decays(loop, witness.decay, P, S), np.abs([pair.Kp, pair.Ki, pair.Kd]).max()
    ordered = 0 <= asked.min_decay <= bound <= witness.decay
    limited = asked.max_gain is None or bool(largest <= asked.max_gain)
    checks = [
        posed,
        Check("Lyapunov function", proved, "the circle inequality must hold", exact=True),
        Check("bound", ordered, "it must lie from min_decay to the proved rate", exact=True),
        Check("gain limit", limited, f"the largest gain is {largest:.6g}", exact=True),
    ]
    if not proved:
        return Verdict(Status.REFUTED, tuple(checks))
    if not decays(error_loop(pair, read_as_typed), bound, P, S) or not _has_room(pair, P, S):
        why = "the proof hangs on the rounding of the last digits, so it does not count"
        return Verdict.of([*checks, Check(AS_TYPED, True, why, exact=True)], Status.NOT_FOUND)
    edge = _edge_decay(loop)
    same = abs(document.achieved - edge) <= _REPEATS * abs(edge)
    checks.append(Check("achieved", same, f"the sector's edges decay at {edge:.6g}"))
    if (obeyed := obeys_rate(pair, P, witness.decay, edge)) is not None:
        checks.append(Check("simulation", obeyed, "the Lyapunov function must fall at its rate"))
    return Verdict.of(checks, Status.CERTIFIED)


def _has_room(pair: MasterSlave, P: Matrix, S: Matrix) -> bool:
    """Whether the error still decays when the computed numbers move by their rounding."""

    def nudged(move: Reading) -> ErrorLoop | None:
        return error_loop(pair, lambda M: Exact(move(M)))

    return all(decays(nudged(move), 0, P, S) for move in OF_ARITHMETIC.nudges)


def _edge_decay(loop: ErrorLoop) -> float:
    """The slowest decay with each slope frozen at an end of its sector."""
    A, B, C = (M.to_float() for M in loop)
    single = np.eye(len(C) + 1, len(C))
    few = len(C) <= ALL_CORNERS_UP_TO
    corners = np.array(list(product((0, 1), repeat=len(C))) if few else [*single, *(1 - single)])
    if not np.isfinite(loops := A + (B * corners[:, None, :]) @ C).all():
        raise FormatError("the loop's matrices overflow")
    return float(-np.linalg.eigvals(loops).real.max())


def _without_controller(document: SynchronisationDocument, pair: MasterSlave) -> Verdict:
    if document.bound is not None or document.achieved is not None:
        return Verdict(Status.REFUTED, (Check("bound", False, "there is no controller"),))
    if (proof := document.certificate) is None:
        return Verdict(Status.NOT_FOUND)
    if proof.edge is None or proof.infeasible is None or proof.infeasible.type != "unseen":
        raise FormatError("only an unseen mode on an edge of the sector proves infeasibility")
    words = f"on the sector's {proof.edge} edge, H misses a mode that is not stable"
    held = unseen_modes(pair, proof.edge, Exact) is not None
    if held and unseen_modes(pair, proof.edge, read_as_typed) is None:
        why = f"it is shown for the doubles only that {words}"
        return Verdict(Status.NOT_FOUND, (Check(AS_TYPED, True, why, exact=True),))
    return Verdict.of([Check("infeasibility proof", held, words, exact=True)], Status.INFEASIBLE)
