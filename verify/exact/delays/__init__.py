"""Exact proofs of margins, and which witness proves what."""

from dataclasses import replace

import numpy as np

from lmisyn.verify.documents.fields import Document, FormatError, Matrix, field, matrix
from lmisyn.verify.numeric.delays.boundary import Kind
from lmisyn.verify.numeric.delays.loop import DeadTimeLoop, Loop, StateSpaceLoop

from .exclusion import Exclusion
from .functionals import bessel_holds, free_weighting_holds
from .lyapunov import proves_stable
from .polynomial import can_expand

_FUNCTIONALS = {"bessel": bessel_holds, "free-weighting": free_weighting_holds}


def exact_form(loop: Loop) -> StateSpaceLoop | str:
    """The matrices that proofs about ``loop`` concern, or why nothing can be proved exactly."""
    if isinstance(loop, StateSpaceLoop):
        return loop.inexact or loop
    assert isinstance(loop, DeadTimeLoop)
    if isinstance(loop.realised, str):
        return f"these margins on true dead times are only measured: {loop.realised}"
    return loop.realised


def growing_dead_times(form: StateSpaceLoop) -> tuple[StateSpaceLoop, Matrix]:
    """The unperturbed loop with its dead times as free delays, and the box from zero to them."""
    box = np.array([[0.0, delay] for delay in form.dead_times])
    return replace(form.only(), dead_times=()), box


def proves_nominal(loop: Loop, witness: Document) -> bool:
    """Whether the unperturbed loop is stable: by a Lyapunov matrix, then as dead times grow."""
    if isinstance(form := exact_form(loop), str):
        return False
    P = matrix(field(witness, "P", list), "P", form.states, form.states)
    if not proves_stable(P, form.A, sampled=form.dt is not None):
        return False
    if not form.dead_times:
        return True
    free, box = growing_dead_times(form)
    return _excludes(free, "delay", box, field(witness, "dead_times"))


def proves(loop: Loop, kind: Kind, box: Matrix, witness: Document, nominal: bool) -> bool:
    """Whether ``witness`` proves all of ``box``, given whether ``nominal`` stability is proved."""
    method = field(witness, "method", str)
    if method != "exclusion" and method not in _FUNCTIONALS:
        raise FormatError(f"unknown method of proof {method!r:.60}")
    if isinstance(form := exact_form(loop), str):
        return False
    if method == "exclusion":
        return nominal and _excludes(form, kind, box, witness)
    applies = kind == "delay" and form is loop and form.retarded and bool(np.isfinite(box).all())
    return applies and _FUNCTIONALS[method](form, box, witness)


def _excludes(form: StateSpaceLoop, kind: Kind, box: Matrix, witness: Document) -> bool:
    cells, centred = field(witness, "cells", list), bool(witness.get("centred"))
    return can_expand(form) and Exclusion(form, centred).holds(kind, box, cells)
