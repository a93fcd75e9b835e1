"""Certificates for unity-feedback loops u = K (r − y), and what their results share."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Self

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.iterative.witnesses.design.infeasibility import Obstacle, find_infeasibility
from lmisyn.problems.models.plant import Plant
from lmisyn.synthesis.results.controller import Controller, LinearSystem
from lmisyn.synthesis.results.output import plain
from lmisyn.synthesis.results.result import Result, checker_limits
from lmisyn.verify.claims.design import closed_loop
from lmisyn.verify.claims.design.printed_gains import still_meets
from lmisyn.verify.claims.unity_feedback import HIDDEN_MODES
from lmisyn.verify.documents.design import DesignDocument
from lmisyn.verify.documents.fields import FORMAT, Document
from lmisyn.verify.documents.schema import as_mapping

from .certify import certify, with_typed_witnesses


class StabilisedLoop(Result):
    """A result whose certificate is the stability of one loop u = K (r − y)."""

    @abstractmethod
    def _equivalent_design(self) -> DesignDocument:
        """The design that the certificate is about."""

    @classmethod
    def _with_proof(cls, contents: Document, solver: Solver, budget: Budget) -> Self:
        """The result for the controller in ``contents``, with a witness if one is found."""
        draft = cls({"format": FORMAT, "kind": cls.kind, **plain(contents)})
        with checker_limits("the result cannot be checked: "):
            proved = certify(as_mapping(draft._equivalent_design()), solver=solver, budget=budget)
        return cls._judged({**contents, "certificate": proved["certificate"]})

    @classmethod
    def _migrated(cls, document: Document) -> Document:
        if document.get("controller") is None:
            return document
        design = as_mapping(cls(document)._equivalent_design())
        proved = with_typed_witnesses({**design, "certificate": document["certificate"]})
        return {**document, "certificate": proved["certificate"]}

    @classmethod
    def _without_controller(cls, contents: Document, reasons: Sequence[str]) -> Self:
        """``infeasible`` if the plant hides an unstable mode, and ``not_found`` otherwise."""
        hidden = find_hidden_mode(contents["plant"])
        notes = [*([hidden.reason] if hidden else reasons), *contents.get("notes", ())]
        certificate = {"infeasible": hidden.proof} if hidden and hidden.proof else None
        absent = {"controller": None, "achieved": None}
        return cls._judged({**contents, **absent, "certificate": certificate, "notes": notes})

    @property
    def plant(self) -> Plant:
        """The plant that the certificate is about."""
        return Plant(**self._document["plant"])

    @property
    def controller(self) -> Controller | None:
        """The gains, for u = K (r − y), or None if there is no design."""
        fields, meets = self._document.get("controller"), self._is_met_by if self.ok else None
        return fields and Controller.from_dict(fields, self.plant.dt, meets, self._document)

    def _is_met_by(self, controller: Document) -> bool:
        rounded = type(self)({**self._document, "controller": controller})
        return still_meets(rounded._equivalent_design())

    @property
    def achieved(self) -> float | None:
        """The largest real part of a closed-loop pole; for a sampled loop, the largest modulus."""
        return self._document.get("achieved")

    @property
    def closed_loop(self) -> LinearSystem | None:
        """The loop to y from a load on u; a sampled loop has r as its first inputs."""
        if self.controller is None:
            return None
        plant = self.plant
        A, B, C, D = closed_loop(as_mapping(self._equivalent_design()))
        inputs = slice(plant.ncon + plant.nmeas * (plant.dt is not None))
        return LinearSystem(A, B[:, inputs], C, D[:, inputs], plant.dt)._from_references(
            self._document, loads=True
        )


def find_hidden_mode(plant: Mapping[str, object]) -> Obstacle | None:
    """An unstable mode of ``plant`` that u cannot reach or y cannot see, if it has one."""
    found = find_infeasibility({"plant": plant, "structure": {"type": "dynamic"}})
    return found if found and (not found.proof or found.proof["type"] in HIDDEN_MODES) else None
