"""A design made on a Padé model, tried on the true delays."""

from dataclasses import replace

from lmisyn.verify.documents.design import DesignDocument
from lmisyn.verify.numeric.process.loop import FeedbackLoop
from lmisyn.verify.verdict import Check


def delayed_design_checks(document: DesignDocument) -> list[Check]:
    """Whether a design's controller stabilises its ``delayed_plant``, if it has both."""
    if document.controller is None or document.delayed_plant is None:
        return []
    stable = FeedbackLoop(document.delayed_plant, document.controller).stability()
    return [replace(stable, name="stable on the true delays")]
