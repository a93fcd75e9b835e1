"""Judge designs: close the loop, check witnesses exactly, measure and simulate."""

from lmisyn.verify.documents.design import Plants
from lmisyn.verify.documents.design_problem import Requirement, controller_of, problem_of
from lmisyn.verify.documents.fields import Document, Matrix
from lmisyn.verify.documents.parts import Controller
from lmisyn.verify.documents.schema import parse
from lmisyn.verify.exact.closed_loop import IllPosed, Interconnection
from lmisyn.verify.exact.matrix import Exact
from lmisyn.verify.numeric.limits import reason_to_round_loop
from lmisyn.verify.numeric.norms import System
from lmisyn.verify.numeric.rounded import Rounded

from .judge import check

__all__ = ["IllPosed", "check", "closed_loop"]


def closed_loop(document: Document, vertex: int = 0) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """(A, B, C, D) from w to z, for the document's ``plant`` and ``controller``, with no error.

    A descriptor loop is reduced to a standard one. Raises ``IllPosed`` if that is impossible.
    """
    problem = problem_of(parse(document["plant"], Plants))
    link = Interconnection(
        problem, controller_of(parse(document["controller"], Controller), problem)
    )
    plant = problem.vertices[vertex]
    outputs, inputs = (tuple(range(size)) for size in plant["D11"].shape)
    channel = Requirement(0, "hinf", None, inputs, outputs)
    loop = link.close(plant, channel, Rounded if reason_to_round_loop(link) else Exact)
    return System.rounding(loop.explicit())[:4]
