"""Admissibility of a descriptor plant without feedback."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.arrays import Matrix, as_matrix
from lmisyn.problems.errors import InputError
from lmisyn.problems.io import PlantLike, load_state_space, match_keys, read_mapping
from lmisyn.problems.models.plant import Plant
from lmisyn.synthesis.results.controller.panels import poles_panel
from lmisyn.synthesis.results.result import Panel, Result, Table
from lmisyn.verify.claims.admissibility import as_design, classify
from lmisyn.verify.claims.design import IllPosed, closed_loop
from lmisyn.verify.documents.admissibility import AdmissibilityCertificate, Outcome, Pencil
from lmisyn.verify.documents.schema import as_mapping, parse

from .certify import WITNESSES, certify

_SECONDS = 60.0
_MEANINGS = {
    "irregular": "det(sE − A) is zero for every s, so solutions are not unique or do not exist",
    "impulsive": "it is regular, but some initial states give impulses",
    "unstable": "it is regular and free of impulses, but a pole is not stable",
    "admissible": "it is regular, free of impulses and stable",
}


class Admissibility(Result):
    """Whether E x' = A x is admissible. The status is ``refuted`` if it is not."""

    kind = "admissibility"

    @cached_property
    def outcome(self) -> Outcome:
        """``"admissible"``, or the first that applies of irregular, impulsive and unstable."""
        # A false outcome and a true one can both be refuted, so the stored one is not trusted.
        return classify(*_parts(self._document))[0]

    @property
    def poles(self) -> Matrix:
        """The finite eigenvalues; none are given for an irregular or impulsive plant."""
        try:
            A = closed_loop(as_mapping(as_design(*_parts(self._document))))[0]
        except IllPosed:
            return np.zeros(0, dtype=complex)
        return np.sort_complex(np.linalg.eigvals(A))[::-1]

    @property
    def claim(self) -> str:
        if self.outcome == "admissible" and not self.ok:
            return f"it does not follow that the plant is admissible: {self._failures}"
        return f"the plant is {self.outcome}: {_MEANINGS[self.outcome]}"

    def _tables(self) -> list[Table]:
        rows = [(pole.real, pole.imag) for pole in self.poles]
        return [Table("Poles", rows, ("real part", "imaginary part"))] if rows else []

    def _panels(self) -> list[Panel]:
        dt = self._document["plant"].get("dt")
        return [poles_panel(self.poles, dt, title="Poles")] if self.poles.size else []


def admissibility(plant: PlantLike) -> Admissibility:
    """Tell whether E x' = A x is irregular, impulsive, unstable or admissible, with a proof.

    Args:
        plant: Any plant, or a mapping or file with only ``A``, ``E`` and, if sampled, ``dt``.

    Example:
        >>> admissibility({"E": [[0, 1], [0, 0]], "A": [[1, 0], [0, 1]]}).outcome
        'impulsive'
    """
    blocks = (model := _load(plant)).to_dict()
    pencil = {k: blocks[k] for k in ("E", "A", "dt") if k in blocks}
    contents: dict[str, Any] = {"plant": pencil, "certificate": {}}
    design = certify(
        as_mapping(as_design(*_parts(contents))), solver=Solver(), budget=Budget(_SECONDS)
    )
    [claim] = design["certificate"]["claims"]
    contents["certificate"] = {"witness": None} | {k: claim[k] for k in WITNESSES if k in claim}
    outcome = classify(*_parts(contents))[0]
    found = {"outcome": outcome, "notes": design["notes"] if outcome == "admissible" else []}
    return Admissibility._judged({**contents, **found, **model.remarks})


def _parts(document: Mapping[str, Any]) -> tuple[Pencil, AdmissibilityCertificate]:
    return parse(document["plant"], Pencil), parse(
        document["certificate"], AdmissibilityCertificate
    )


def _load(source: PlantLike) -> Plant:
    pencil: dict[str, Any] = {}
    with suppress(InputError):  # then it is a whole plant, or its reader will say what is wrong
        pencil = match_keys(read_mapping(source), ("A", "E", "dt"), "plant")
    if "A" not in pencil:
        return load_state_space(source)
    n = len(as_matrix("A", pencil["A"]))
    return Plant(**pencil, B2=np.zeros((n, 1)), C2=np.zeros((1, n)))
