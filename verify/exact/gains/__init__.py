"""Exact proofs that every gain in a box stabilises a loop, or that none does."""

from collections.abc import Iterator

from lmisyn.verify.documents.fields import FormatError, Matrix
from lmisyn.verify.documents.ranges import RangesCertificate
from lmisyn.verify.verdict import Check

from . import edges, polytopic
from .bernstein import obligations
from .loop import GainLoop, varying_in

_MEANINGS = {
    "leading": "no pole passes through infinity",
    "constant": "no pole passes through zero",
    "hurwitz": "no two poles sum to zero",
    "frequency": "no pole crosses the imaginary axis",
}


def check_proof(loop: GainLoop, box: Matrix, certificate: RangesCertificate) -> Iterator[Check]:
    """If these pass and one point of ``box`` is stable, then all are."""
    method, varying = certificate.method, varying_in(box)
    if method in ("polytopic", "extended"):
        yield Check(f"the {method} LMIs hold", polytopic.holds(loop, box, certificate), exact=True)
    elif method != "split":
        raise FormatError(f"the method {method!r} proves no ranges")
    elif varying:
        polynomial, ranges = loop.polynomial(box[:, 0], varying), loop.ends(box[varying])
        crossing = next((k for k in ("hurwitz", "edges") if getattr(certificate, k)), "frequency")
        for name, cover in obligations(polynomial, ranges, crossing):
            tree = getattr(certificate, name) or []
            proved = cover.is_proved_by(tree)
            pieces = sum(isinstance(node[0], list) for node in tree) if proved else 0
            detail = f"{pieces} piece{'s' * (pieces > 1)}" if proved else "a piece is left unproved"
            yield Check(_MEANINGS[name], proved, detail, exact=True)
        if crossing == "edges":
            groups = loop.groups(varying)
            proved = edges.applies(polynomial, ranges, groups)
            proved = proved and next(edges.faults(polynomial, ranges, groups), None) is None
            detail = f"{len(edges.faces(ranges, groups))} faces" if proved else "a face is unproved"
            yield Check(_MEANINGS["frequency"], proved, detail, exact=True)
