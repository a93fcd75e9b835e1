"""Check a design's ``lower_bound``: a level that no proper controller of any order beats."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from lmisyn.verify.documents.design import DesignDocument, LowerBound
from lmisyn.verify.documents.fields import FormatError
from lmisyn.verify.exact.matrix import read_as_typed
from lmisyn.verify.verdict import AS_TYPED, Check

from .arithmetic import number
from .motions import at_rest, unseen_motions
from .plant import FullOrderProblem, Unprovable
from .proofs import h2_floor, hinf_exceeds, sides_of
from .sinusoid import gain_at

__all__ = ["checks", "rules_out_level"]

_MEASURING = 1e-6  # the relative error of a measured norm
_UNPROVED = (Unprovable, np.linalg.LinAlgError, ZeroDivisionError)


def checks(document: DesignDocument) -> list[Check]:
    """Whether ``certificate.lower_bound`` establishes the document's ``lower_bound``, if any.

    The same tests run in exact arithmetic if the entry says ``proved``, and else in floating point.
    """
    if (level := document.lower_bound) is None:
        return []
    entry = _entry(document)
    try:
        holds = _holds(FullOrderProblem.of(document), entry, level)
        detail = f"no proper controller achieves less than {level!r}"
        detail += ", numerically" * (not entry.proved)
        detail = detail if holds else f"the witness does not show that {detail}"
    except _UNPROVED as error:
        holds, detail = False, str(error)
    reached = (figure for figure in (document.achieved, document.bound) if figure is not None)
    if holds and any(level > figure * (1 + _MEASURING) for figure in reached):
        holds, detail = False, f"this very controller achieves less than {level:.6g}"
    return [Check("lower bound", holds, detail, exact=entry.proved)]


def rules_out_level(document: DesignDocument) -> list[Check]:
    """Whether the lower bound proves that no controller meets the document's ``level``."""
    bound, level = document.lower_bound, document.level
    if bound is None or level is None:
        raise FormatError("this proof of infeasibility needs a 'lower_bound' and a 'level'")
    (floor,) = checks(document)
    detail = f"{level:.6g} is {'below' if level < bound else 'not below'} the lower bound"
    if not floor.exact:
        detail = "a numerical lower bound rules nothing out"
    found = [floor, Check("level", floor.exact and 0 < level < bound, detail, exact=True)]
    if not all(check.passed for check in found):
        return found
    typed = replace(FullOrderProblem.of(document), reading=read_as_typed)
    for above in (bound, float(np.nextafter(level, np.inf))):  # each covers the level as typed
        with suppress(FormatError, *_UNPROVED):
            if _holds(typed, _entry(document), above):
                return found
    return [*found, Check(AS_TYPED, True, "the lower bound holds for the doubles only", exact=True)]


def _entry(document: DesignDocument) -> LowerBound:
    if document.certificate is None or document.certificate.lower_bound is None:
        raise FormatError("the certificate's 'lower_bound' is missing")
    return document.certificate.lower_bound


def _holds(asked: FullOrderProblem, entry: LowerBound, level: float) -> bool:
    if level <= 0:
        return True
    if entry.derivative is None or entry.vertex is None or (witness := entry.witness) is None:
        raise FormatError("a lower bound needs 'vertex', 'derivative' and 'witness'")
    if asked.needs_derivative and not entry.derivative:
        raise Unprovable("the witness does not cover an ideal derivative")
    plant = asked.plant(entry.vertex, entry.derivative, entry.proved)
    square = number(level, plant.A) * number(level, plant.A)
    if witness.side is not None:
        if asked.objective.kind != "hinf":
            raise FormatError("a frequency witness is for hinf")
        return bool(gain_at(plant.sides()[witness.side], witness.frequency) >= square > 0)
    motions = {
        side: unseen_motions(G) if sides_of(witness)[side].states else at_rest(G)
        for side, G in plant.sides().items()
    }
    if asked.objective.kind == "h2":
        return bool((h2_floor(plant, motions, witness) or 0) >= square > 0)
    return hinf_exceeds(plant, motions, witness, level)
