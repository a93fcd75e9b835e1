"""Judge a unity-feedback loop u = K (r − y) as the design that is equivalent to it.

That design only stacks and negates the file's numbers. Nothing is rounded, so an exact proof
about the design is an exact proof about the loop as delivered.
"""

from collections.abc import Collection, Mapping
from typing import Any

from lmisyn.verify.documents.design_problem import read_problem
from lmisyn.verify.documents.fields import SIGN, Document, FormatError, Matrix, field, matrix
from lmisyn.verify.verdict import Verdict

from . import design

# The obstacles that stop every controller, whatever its structure.
HIDDEN_MODES = ("unreachable", "unseen")


def read_plant(document: Document, sampled: bool) -> tuple[Matrix, Matrix, Matrix]:
    """The document's A, B and C. Any other block would change the loop, so it is refused."""
    _require_keys(field(document, "plant"), "plant", {"A", "B2", "C2", *["dt"] * sampled})
    problem = read_problem({"plant": document["plant"]})
    if sampled and problem.dt is None:
        raise FormatError("the plant must be sampled")
    blocks = problem.vertices[0]
    return blocks["A"], blocks["B2"], blocks["C2"]


def read_gains(
    document: Document, types: Collection[str], shapes: Mapping[str, tuple[int, int]]
) -> list[Matrix]:
    """The controller's matrices named in ``shapes``."""
    controller = field(document, "controller")
    _require_keys(controller, "controller", {"type", "sign", *shapes})
    if field(controller, "type", str) not in types or controller.get("sign") != SIGN:
        raise FormatError(f"the controller must be of type {' or '.join(types)}, with {SIGN}")
    return [matrix(controller.get(name), name, *shape) for name, shape in shapes.items()]


def as_design(plant: Mapping[str, Any], controller: Mapping[str, Any]) -> dict[str, Any]:
    """The design document which claims that ``controller``, with u = +K y, stabilises ``plant``."""
    return {
        "objective": "stabilize",
        "plant": _lists(plant),
        "controller": {**_lists(controller), "sign": "u = +K y"},
        "certificate": {"claims": [{"type": "stable"}]},
    }


def check_stability(document: Document, equivalent: Document) -> Verdict:
    """Judge the document's certificate and ``achieved`` on the ``equivalent`` design."""
    claims = field(field(document, "certificate"), "claims", list)
    if len(claims) != 1 or field(claims[0], "type", str) != "stable":
        raise FormatError("the certificate must hold one claim, of type 'stable'")
    own = {key: document.get(key) for key in ("status", "achieved")}
    return design.check({**equivalent, **own, "certificate": {"claims": claims}})


def check_without_controller(document: Document) -> Verdict:
    """``infeasible`` if the certificate shows an unstable mode that no controller can move."""
    certificate = {} if document.get("certificate") is None else field(document, "certificate")
    proof = certificate.get("infeasible")
    if proof is not None and field(proof, "type", str) not in HIDDEN_MODES:
        raise FormatError("only a hidden unstable mode proves this problem infeasible")
    question = {"plant": document["plant"], "structure": {"type": "dynamic"}}
    return design.check(
        {**question, "status": document.get("status"), "certificate": {"infeasible": proof}}
    )


def _require_keys(source: Document, name: str, known: Collection[str]) -> None:
    for key, value in source.items():
        if key not in known and value is not None:
            raise FormatError(f"the {name} of this kind of result has no {key!r:.60}")


def _lists(blocks: Mapping[str, Any]) -> dict[str, Any]:
    return {name: M.tolist() if hasattr(M, "tolist") else M for name, M in blocks.items()}
