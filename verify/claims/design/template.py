"""A user's template. Its inequalities are proved; what they mean is for its author to say."""

import hashlib
import json

import numpy as np
from scipy.linalg import block_diag

from lmisyn.verify.documents.design import DesignDocument
from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.closed_loop import Interconnection
from lmisyn.verify.exact.matrix import Exact, read_as_typed
from lmisyn.verify.exact.template import holds
from lmisyn.verify.numeric.limits import require_affordable_template
from lmisyn.verify.verdict import Check

from .proofs import Proof

_NAME = "custom proof"


def template_proofs(document: DesignDocument, link: Interconnection) -> list[Proof]:
    """One for each ``custom`` claim."""
    stored = [each for claim in document.claims for each in claim.inequalities or ()]
    require_affordable_template(stored, _gain(link))
    customs = (i for i, claim in enumerate(document.claims) if claim.type == "custom")
    return [_proof(document, link, index) for index in customs]


def _proof(document: DesignDocument, link: Interconnection, index: int) -> Proof:
    claim = document.claims[index]
    level, title = claim.level if index else document.bound, f"{claim.name!r:.60}"

    def failed(fault: str) -> Proof:
        return Proof(False, [Check(_NAME, False, fault, exact=True)])

    if claim.inequalities is None:
        if not index and level is not None:
            return failed("the bound has no witness")
        return Proof(False, [Check("custom claim", True, f"{title} was not checked")])
    if not index and level is None:
        return failed("the witness has no bound to prove")
    if claim.digest != digest(document, link, index):
        return failed(f"the inequalities of {title} were written for another plant or claim")
    if not any(inequality.terms for inequality in claim.inequalities):
        return failed(f"no inequality of {title} is about the controller")
    K = _gain(link)
    for inequality in claim.inequalities:
        if not all(holds(inequality, K, level, read) for read in (Exact, read_as_typed)):
            return failed(f"the inequality {inequality.name!r:.60} of {title} does not hold")
    detail = f"the stored inequalities of {title} hold" + f" at level {level!r}" * (
        level is not None
    )
    return Proof(True, [Check(_NAME, True, detail, exact=True)])


def _gain(link: Interconnection) -> Matrix:
    """The controller's gains side by side; on a diagonal if each has an error at its output."""
    gains = list(link.controller.gains.values())
    is_split = link.gain_error is not None and link.gain_error.form == "output"
    return block_diag(*gains) if is_split else np.hstack(gains)


def digest(document: DesignDocument, link: Interconnection, index: int) -> str:
    """A hash of all in the file that claim ``index``'s coefficients were computed from.

    It shows that the plant was edited after they were, and not that they were computed rightly.
    """
    problem, law, error, claim = (
        link.problem,
        link.controller,
        link.gain_error,
        document.claims[index],
    )
    blocks = (*problem.vertices, problem.uncertainty or {})
    arrays = [G[name] for G in blocks for name in sorted(G)]
    arrays += [M for pair in error.factors.values() for M in pair] if error else []
    arrays += [] if law.tau is None else [law.tau]
    facts = [
        [(M + 0.0).tolist() for M in arrays],  # the sum takes the sign off a zero
        [problem.dt, problem.hull, problem.common, error and error.form],
        [[*law.gains], [*law.integrated], law.order],
        [claim.name, claim.level, claim.inputs, claim.outputs],
    ]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()
