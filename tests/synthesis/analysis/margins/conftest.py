import numpy as np
import pytest

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.regions.delays.exclusion import exclude
from lmisyn.verify.documents.margins import MarginsDocument
from lmisyn.verify.documents.schema import parse
from lmisyn.verify.exact.delays.exclusion import Exclusion
from lmisyn.verify.numeric.delays.loop import read_loop


@pytest.fixture(scope="session")
def read():
    """A document's loop, with its doubles taken exactly, and its witnesses."""

    def parts(fields):
        document = parse({"kind": "margins", **fields}, MarginsDocument)
        return read_loop(document).readings[0], document.certificate

    return parts


@pytest.fixture(scope="session")
def cells():
    """The tree that excludes roots from a box, or the piece at which its search got stuck."""
    return lambda loop, kind, box: exclude([Exclusion(loop)], kind, np.array(box), 1.0, Budget())
