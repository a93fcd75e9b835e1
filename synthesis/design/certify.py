"""Write into a design's document what was measured, and the witnesses that prove its claims."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.iterative.witnesses.design.search import WitnessSearch
from lmisyn.synthesis.results.output import plain
from lmisyn.verify.claims.design import IllPosed
from lmisyn.verify.claims.design.loops import DesignLoops
from lmisyn.verify.documents.design import DesignDocument
from lmisyn.verify.documents.schema import as_mapping, parse
from lmisyn.verify.numeric.worst_case import Measurement

WITNESSES = ("witness", "witness_as_typed")
_MIGRATION_SECONDS = 60.0


def certify(
    contents: Mapping[str, Any],
    *,
    solver: Solver,
    budget: Budget,
    multipliers: Sequence[Sequence[float] | None] | None = None,
) -> dict[str, Any]:
    """``contents`` with ``achieved``, ``bound``, ``measured`` and every witness that was found.

    A witness is kept only if it passes the exact check; a note says why one is missing.
    ``multipliers[i]`` suggests a multiplier for each uncertain block of claim i.
    """
    document = plain(contents) | {"achieved": None, "bound": None}
    claims = document["certificate"]["claims"] = without_witnesses(document)
    notes = document.setdefault("notes", [])
    measured: dict[str, Any] = {"claims": [{} for _ in claims]}
    design = DesignLoops(parse(document, DesignDocument))
    for requirement in design.requirements:
        index, kind = requirement.claim, requirement.kind
        is_objective = requirement is design.objective
        try:
            with np.errstate(all="ignore"):
                found = design.worst(requirement)
                hint = multipliers[index] if multipliers else None
                search = WitnessSearch(design, requirement, found.value, solver, budget, hint)
                proof = search.proof(document.get("level") if is_objective else None)
        except IllPosed as error:
            notes += [note] if (note := f"The loop is ill posed: {error}.") not in notes else []
            continue
        measured["claims"][index][kind] = requirement.sign * found.value
        if is_objective:
            document["achieved"] = found.value
            measured |= _details(found)
        if proof is not None:
            for key, entries in zip(WITNESSES, (proof.entries, proof.as_typed), strict=True):
                if entries:
                    claims[index].setdefault(key, {})[kind] = list(map(as_mapping, entries))
            if is_objective and requirement.is_norm:
                document["bound"] = proof.level
        elif found.value < requirement.limit:
            failure = "time ran out" if budget.spent else "no witness was found"
            note = (
                f"The {kind} claim was checked numerically only: {search.unprovable() or failure}."
            )
            notes += [note] * (note not in notes)
    return document | plain({"achieved": document["achieved"], "measured": measured})


def with_typed_witnesses(contents: Mapping[str, Any]) -> dict[str, Any]:
    """``contents`` with witnesses for the numbers as typed, where its own fit the doubles only.

    The first release proved claims of the doubles alone. No solver is used, so a hull stays as is.
    """
    document: dict[str, Any] = plain(contents)
    parsed = parse(document, DesignDocument)
    if parsed.controller is None:
        return document
    design = DesignLoops(parsed)
    for requirement in design.requirements:
        index, kind = requirement.claim, requirement.kind
        entries = (parsed.claims[index].witness or {}).get(kind)
        if not entries or requirement.level is None or design.serves_as_typed(requirement, entries):
            continue
        with suppress(IllPosed, np.linalg.LinAlgError):
            measured, budget = design.worst(requirement).value, Budget(_MIGRATION_SECONDS)
            search = WitnessSearch(design, requirement, measured, None, budget)
            if not search.unprovable() and (found := search.as_typed(requirement.level)):
                claim = document["certificate"]["claims"][index]
                others = claim.get("witness_as_typed") or {}
                claim["witness_as_typed"] = {kind: list(map(as_mapping, found)), **others}
    return document


def without_witnesses(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The document's claims."""
    claims = document["certificate"]["claims"]
    return [{k: v for k, v in claim.items() if k not in WITNESSES} for claim in claims]


def _details(found: Measurement) -> dict[str, Any]:
    poles = [] if found.system is None else np.sort_complex(found.system.poles())[::-1].tolist()
    return {
        "poles": [[pole.real, pole.imag] for pole in poles],
        "peak_frequency": found.frequency,
        "samples": found.statistics if found.samples else None,
    }
