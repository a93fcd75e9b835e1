"""A design made on a Padé model, tried on the true delays."""

from dataclasses import replace

from lmisyn.verify.documents.fields import Document
from lmisyn.verify.documents.parts import Controller, TransferMatrix
from lmisyn.verify.documents.schema import parse
from lmisyn.verify.numeric.process.loop import FeedbackLoop
from lmisyn.verify.verdict import Check


def delayed_design_checks(document: Document) -> list[Check]:
    """Whether a design's controller stabilises its ``delayed_plant``. No design has no checks."""
    if document.get("controller") is None:
        return []
    # The loop would also take a tuning's lead-lag and sign, which the design's proof never saw.
    controller = parse(document["controller"], Controller, "controller")
    loop = FeedbackLoop(
        parse(document["delayed_plant"], TransferMatrix, "delayed_plant"), controller
    )
    return [replace(loop.stability(), name="stable on the true delays")]
