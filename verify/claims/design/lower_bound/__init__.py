"""Check a design's ``lower_bound``: a level that no controller of any order beats."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from lmisyn.verify.documents.fields import Document, FormatError, field, scalar
from lmisyn.verify.exact.matrix import read_as_typed
from lmisyn.verify.verdict import AS_TYPED, Check

from .arithmetic import number
from .motions import at_rest, unseen_motions
from .plant import FullOrderProblem, Unprovable
from .proofs import h2_floor, hinf_exceeds
from .sinusoid import gain_at

__all__ = ["checks", "rules_out_level"]

_MEASURING = 1e-6  # the relative error of a measured norm
_UNPROVED = (Unprovable, np.linalg.LinAlgError, ZeroDivisionError)


def checks(document: Document) -> list[Check]:
    """Whether ``certificate.lower_bound`` establishes the document's ``lower_bound``.

    The same tests run in exact arithmetic if the entry says ``proved``, and else in floating point.
    """
    level = scalar(document.get("lower_bound"), "lower_bound")
    entry = field(field(document, "certificate"), "lower_bound")
    exact = field(entry, "proved", bool)
    try:
        holds = _holds(FullOrderProblem.read(document), entry, level)
        detail = f"no proper controller achieves less than {level!r}" + ", numerically" * (
            not exact
        )
        detail = detail if holds else f"the witness does not show that {detail}"
    except _UNPROVED as error:
        holds, detail = False, str(error)
    if holds and _is_beaten(document, level):
        holds, detail = False, f"this very controller achieves less than {level:.6g}"
    return [Check("lower bound", holds, detail, exact=exact)]


def rules_out_level(document: Document) -> list[Check]:
    """Whether the lower bound proves that no controller meets the document's ``level``."""
    bound, level = (scalar(document.get(key), key) for key in ("lower_bound", "level"))
    (floor,) = checks(document)
    detail = f"{level:.6g} is {'below' if level < bound else 'not below'} the lower bound"
    if not floor.exact:
        detail = "a numerical lower bound rules nothing out"
    found = [floor, Check("level", floor.exact and 0 < level < bound, detail, exact=True)]
    if all(check.passed for check in found) and not _holds_as_typed(document, level, bound):
        found.append(
            Check(AS_TYPED, True, "the lower bound holds for the doubles only", exact=True)
        )
    return found


def _holds_as_typed(document: Document, level: float, bound: float) -> bool:
    """A proof at the double above ``level`` covers ``level`` as typed."""
    asked = replace(FullOrderProblem.read(document), reading=read_as_typed)
    entry = document["certificate"]["lower_bound"]
    for floor in (bound, float(np.nextafter(level, np.inf))):
        with suppress(FormatError, *_UNPROVED):
            if _holds(asked, entry, floor):
                return True
    return False


def _is_beaten(document: Document, level: float) -> bool:
    figures = (scalar(document[k], k) for k in ("achieved", "bound") if document.get(k) is not None)
    return any(level > figure * (1 + _MEASURING) for figure in figures)


def _holds(asked: FullOrderProblem, entry: Document, level: float) -> bool:
    if level <= 0:
        return True
    derivative = field(entry, "derivative", bool)
    if asked.needs_derivative and not derivative:
        raise Unprovable("the witness does not cover an ideal derivative")
    plant = asked.plant(field(entry, "vertex", int), derivative, entry["proved"])
    witness, square = field(entry, "witness"), number(level, plant.A) * number(level, plant.A)
    if "frequency" in witness:
        if asked.objective.kind != "hinf" or witness.get("side") not in ("y", "u"):
            raise FormatError("a frequency witness is for hinf, and names the side 'y' or 'u'")
        given = witness["frequency"]
        frequency = None if given is None else scalar(given, "frequency")
        return bool(gain_at(plant.sides()[witness["side"]], frequency) >= square > 0)
    motions = {
        side: unseen_motions(G) if field(field(witness, side), "states", list) else at_rest(G)
        for side, G in plant.sides().items()
    }
    if asked.objective.kind == "h2":
        return bool((h2_floor(plant, motions, witness) or 0) >= square > 0)
    return hinf_exceeds(plant, motions, witness, level)
