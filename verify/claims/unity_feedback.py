"""Judge a unity-feedback loop u = K (r − y) as the design that is equivalent to it.

That design only stacks and negates the file's numbers. Nothing is rounded, so an exact proof about
the design, under either reading of the numbers, is one about the loop as delivered.
"""

from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from lmisyn.verify.documents.design import Certificate, DesignDocument
from lmisyn.verify.documents.fields import FormatError
from lmisyn.verify.documents.quasi_pid import QuasiPidDocument
from lmisyn.verify.documents.sampled_law import SampledLawDocument
from lmisyn.verify.documents.schema import parse
from lmisyn.verify.documents.tuning import TuningDocument
from lmisyn.verify.verdict import Check, Status, Verdict

from . import design

# The obstacles that stop every controller, whatever its structure.
HIDDEN_MODES = ("unreachable", "unseen")


def as_design(plant: Mapping[str, object], controller: Mapping[str, object]) -> DesignDocument:
    """The design which claims that ``controller``, with u = +K y, stabilises ``plant``."""
    law, stable = {**controller, "sign": "u = +K y"}, {"claims": [{"type": "stable"}]}
    fields = {"objective": "stabilize", "plant": plant, "controller": law, "certificate": stable}
    return parse(fields, DesignDocument)


def check_stability(
    stated: QuasiPidDocument | SampledLawDocument, equivalent: DesignDocument, own: Iterable[Check]
) -> Verdict:
    """Judge the certificate and ``achieved``; and, if the loop is stable, the ``own`` checks."""
    claims = stated.certificate.claims if stated.certificate else None
    if [claim.type for claim in claims or ()] != ["stable"]:
        raise FormatError("the certificate must hold one claim, of type 'stable'")
    figures = {"status": stated.status, "achieved": stated.achieved}
    verdict = design.check(replace(equivalent, **figures, certificate=Certificate(claims)))
    if verdict.status not in (Status.CERTIFIED, Status.VERIFIED):
        return verdict
    return Verdict.of((*verdict.checks, *own), verdict.status)


def check_without_controller(
    stated: QuasiPidDocument | SampledLawDocument | TuningDocument,
) -> Verdict:
    """``infeasible`` if the certificate shows an unstable mode that no controller can move."""
    proof = stated.certificate.infeasible if stated.certificate else None
    if proof is not None and proof.type not in HIDDEN_MODES:
        raise FormatError("only a hidden unstable mode proves this problem infeasible")
    fields = {"plant": stated.plant, "status": stated.status, "achieved": stated.achieved}
    question = {"structure": {"type": "dynamic"}, "certificate": {"infeasible": proof}}
    return design.check(parse(fields | question, DesignDocument))
