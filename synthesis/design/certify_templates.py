"""Write into a design's document the inequalities that prove a user's templates."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lmisyn.iterative.budget import OutOfTime
from lmisyn.iterative.drivers.run import Run
from lmisyn.iterative.witnesses.design.coefficients import DeliveredLoop, Unprovable
from lmisyn.iterative.witnesses.design.template import (
    Inequalities,
    limit_witnesses,
    objective_witnesses,
)
from lmisyn.problems.templates import Template
from lmisyn.synthesis.results.output import plain
from lmisyn.verify import FormatError
from lmisyn.verify.claims.design.loops import DesignLoops
from lmisyn.verify.claims.design.template import digest, template_proofs
from lmisyn.verify.documents.design import DesignDocument
from lmisyn.verify.documents.schema import parse

Contents = dict[str, Any]


def certify_templates(
    contents: Mapping[str, Any],
    loop: DeliveredLoop,
    templates: Sequence[Template],
    reached: float | None,
    run: Run,
) -> Contents:
    """``contents`` with every proof that passes the exact check, and a note for any other.

    There is one template for each claim. ``reached`` is the objective's level as the search saw it.
    """
    document = dict(contents)
    parsed = parse(document, DesignDocument)
    link = DesignLoops(parsed).link

    def attempts(index: int, template: Template) -> Iterator[Contents]:
        found: Iterator[tuple[float | None, Inequalities]]
        if index:
            found = ((document["bound"], each) for each in limit_witnesses(loop, template, run))
        else:
            ceiling = parsed.level or math.inf
            found = objective_witnesses(loop, template, reached or 0.0, ceiling, run)
        for bound, inequalities in found:
            claims = list(document["certificate"]["claims"])
            proof = {"inequalities": plain(inequalities), "digest": digest(parsed, link, index)}
            claims[index] = claims[index] | proof
            certificate = document["certificate"] | {"claims": claims}
            yield document | {"bound": bound, "certificate": certificate}

    def passes(attempt: Contents) -> bool:
        proofs = template_proofs(parse(attempt, DesignDocument), link)
        return all(check.passed for proof in proofs for check in proof.checks)

    for index, template in enumerate(templates):
        if parsed.claims[index].type != "custom":
            continue
        try:
            with np.errstate(all="ignore"):
                document = next(filter(passes, attempts(index, template)))
            continue
        except (Unprovable, FormatError) as error:
            reason = str(error)
        except OutOfTime:
            reason = "time ran out"
        except (StopIteration, np.linalg.LinAlgError):
            reason = "no witness was found"
        note = f"The template {type(template).__name__} is not proved: {reason}."
        if not index and reached is not None:
            note += f" The search put its level at {reached:.6g}; that is unchecked."
        document["notes"] = [*document["notes"], note]
    return document
