"""Certificates for unity-feedback loops u = K (r − y), and what their results share."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.models.plant import Plant
from lmisyn.synthesis.results.controller import Controller, LinearSystem
from lmisyn.synthesis.results.output import plain
from lmisyn.synthesis.results.result import Result
from lmisyn.verify.claims.design import closed_loop
from lmisyn.verify.claims.unity_feedback import HIDDEN_MODES, as_design

from .certify import certify
from .obstruction import obstruction


class StabilisedLoop(Result):
    """A result whose certificate is the stability of one loop u = K (r − y)."""

    _equivalent_design: ClassVar[Callable[[Mapping[str, Any]], dict[str, Any]]]

    @classmethod
    def _with_proof(cls, contents: Mapping[str, Any], solver: Solver, budget: Budget) -> Self:
        """The result for the controller in ``contents``, with a witness if one is found."""
        proved = certify(cls._equivalent_design(plain(contents)), solver=solver, budget=budget)
        return cls._judged({**contents, **{k: proved[k] for k in ("achieved", "certificate")}})

    @classmethod
    def _without_controller(cls, contents: Mapping[str, Any], reasons: list[str]) -> Self:
        """``infeasible`` if the plant hides an unstable mode, and ``not_found`` otherwise."""
        hidden = hidden_mode(contents["plant"]) or {}
        notes = [hidden["reason"]] if hidden else reasons
        absent = {"controller": None, "achieved": None}
        certificate = {"infeasible": hidden["proof"]} if hidden.get("proof") else None
        notes = [*notes, *contents.get("notes", ())]
        return cls._judged({**contents, **absent, "certificate": certificate, "notes": notes})

    @property
    def plant(self) -> Plant:
        """The plant that the certificate is about."""
        return Plant(**self._document["plant"])

    @property
    def controller(self) -> Controller | None:
        """The gains, for u = K (r − y), or None if there is no design."""
        fields = self._document["controller"]
        return None if fields is None else Controller.from_dict(fields, self.plant.dt)

    @property
    def achieved(self) -> float | None:
        """The largest real part of a closed-loop pole; for a sampled loop, the largest modulus."""
        value: float | None = self._document.get("achieved")
        return value

    @property
    def closed_loop(self) -> LinearSystem | None:
        """The loop to y from a load on u; a sampled loop has r as its first inputs."""
        if self.controller is None:
            return None
        plant = self.plant
        A, B, C, D = closed_loop(type(self)._equivalent_design(self._document))
        inputs = slice(plant.ncon + plant.nmeas * (plant.dt is not None))
        return LinearSystem(A, B[:, inputs], C, D[:, inputs], plant.dt)


def hidden_mode(plant: Mapping[str, Any]) -> dict[str, Any] | None:
    """The obstruction, if ``plant`` has an unstable mode that u cannot reach or y cannot see."""
    question = {**as_design(plant, {}), "controller": None, "structure": {"type": "dynamic"}}
    found = obstruction(question)
    return found if found and (found["proof"] or {}).get("type") in (None, *HIDDEN_MODES) else None
