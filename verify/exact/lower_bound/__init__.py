"""Check a design's ``lower_bound``: a level that no controller of any order beats."""

import numpy as np

from lmisyn.verify.documents.fields import Document, FormatError, field, scalar
from lmisyn.verify.verdict import Check

from .arithmetic import number
from .motions import at_rest, unseen_motions
from .plant import Question, Unprovable
from .proofs import h2_floor, hinf_exceeds
from .sinusoid import gain_at

__all__ = ["checks", "rules_out_level"]

_MEASURING = 1e-6  # the relative error of a measured norm


def checks(document: Document) -> list[Check]:
    """Whether ``certificate.lower_bound`` establishes the document's ``lower_bound``.

    The same tests run in exact arithmetic if the entry says ``proved``, and else in floating point.
    """
    level = scalar(document.get("lower_bound"), "lower_bound")
    entry = field(field(document, "certificate"), "lower_bound")
    exact = field(entry, "proved", bool)
    try:
        holds = _holds(Question.read(document), entry, level)
        detail = f"no controller achieves less than {level:.6g}" + ", numerically" * (not exact)
        detail = detail if holds else f"the witness does not show that {detail}"
    except (Unprovable, np.linalg.LinAlgError, ZeroDivisionError) as error:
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
    return [floor, Check("level", floor.exact and 0 < level < bound, detail, exact=True)]


def _is_beaten(document: Document, level: float) -> bool:
    figures = (scalar(document[k], k) for k in ("achieved", "bound") if document.get(k) is not None)
    return any(level > figure * (1 + _MEASURING) for figure in figures)


def _holds(question: Question, entry: Document, level: float) -> bool:
    if level <= 0:
        return True
    derivative = field(entry, "derivative", bool)
    if question.needs_derivative and not derivative:
        raise Unprovable("the witness does not cover an ideal derivative")
    plant = question.plant(field(entry, "vertex", int), derivative, entry["proved"])
    witness, square = field(entry, "witness"), number(level, plant.A) * number(level, plant.A)
    if "frequency" in witness:
        if question.objective.kind != "hinf" or witness.get("side") not in ("y", "u"):
            raise FormatError("a frequency witness is for hinf, and names the side 'y' or 'u'")
        given = witness["frequency"]
        frequency = None if given is None else scalar(given, "frequency")
        return bool(gain_at(plant.sides()[witness["side"]], frequency) >= square > 0)
    motions = {
        side: unseen_motions(G) if field(field(witness, side), "states", list) else at_rest(G)
        for side, G in plant.sides().items()
    }
    if question.objective.kind == "h2":
        return bool((h2_floor(plant, motions, witness) or 0) >= square > 0)
    return hinf_exceeds(plant, motions, witness, level)
