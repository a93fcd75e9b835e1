"""A design made on a Padé model, tried on the true delays."""

from dataclasses import replace

from lmisyn.verify.documents.fields import Document, field
from lmisyn.verify.numeric.process.loop import Loop
from lmisyn.verify.verdict import Check


def delayed_design_checks(document: Document) -> list[Check]:
    """Whether a design's controller stabilises its ``delayed_plant``. No design has no checks."""
    if document.get("controller") is None:
        return []
    loop = Loop(field(document, "delayed_plant"), field(document, "controller"))
    return [replace(loop.stability(), name="stable on the true delays")]
