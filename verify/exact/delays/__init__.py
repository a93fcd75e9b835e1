"""Exact proofs of margins, and which witness proves what."""

import numpy as np

from lmisyn.verify.documents.fields import FormatError, Matrix
from lmisyn.verify.documents.margins import MarginWitness

from .exclusion import Exclusion
from .functionals import bessel_holds, free_weighting_holds, symmetric
from .loop import ExactLoop
from .polynomial import can_expand
from .rays import Kind


def growing_dead_times(loop: ExactLoop) -> tuple[ExactLoop, Matrix]:
    """The unperturbed loop with its dead times as free delays, and the box from zero to them."""
    return loop.only().freed(), np.array([[0.0, delay] for delay in loop.dead_times])


def proves_nominal(loop: ExactLoop, witness: MarginWitness) -> bool:
    """Whether the unperturbed loop is stable: by a Lyapunov matrix, then as dead times grow."""
    if not proves_without_dead_times(loop, witness):
        return False
    if not loop.dead_times:
        return True
    if witness.dead_times is None:
        raise FormatError("'dead_times' is missing")
    free, box = growing_dead_times(loop)
    return proves(free, "delay", box, witness.dead_times, nominal=True)


def proves_without_dead_times(loop: ExactLoop, witness: MarginWitness) -> bool:
    """Whether xᵀ P x is positive and falls along every motion."""
    P, A = symmetric(witness.P, "P", loop.states), loop.whole[0]
    change = (P @ A).he() if loop.dt is None else A.T @ P @ A - P
    return P.is_positive_definite() and change.is_negative_definite()


def proves(loop: ExactLoop, kind: Kind, box: Matrix, witness: MarginWitness, nominal: bool) -> bool:
    """Whether ``witness`` proves all of ``box``, given whether ``nominal`` stability is proved."""
    if witness.method == "exclusion":
        return (
            nominal
            and can_expand(loop.freed())
            and Exclusion(loop, witness.centred).holds(kind, box, witness.cells or [])
        )
    if witness.method is None:
        raise FormatError("'method' is missing")
    if witness.method == "reciprocally-convex":
        raise FormatError("the method 'reciprocally-convex' belongs to 'delay.varying'")
    holds = bessel_holds if witness.method == "bessel" else free_weighting_holds
    applies = kind == "delay" and loop.retarded and bool(np.isfinite(box).all())
    return applies and holds(loop, box, witness)
