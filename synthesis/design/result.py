"""The result of ``design``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.synthesis.results.controller import Controller, LinearSystem
from lmisyn.synthesis.results.controller.panels import (
    poles_panel,
    singular_values_panel,
    step_panel,
)
from lmisyn.synthesis.results.result import Panel, Result, Table, rounded_down, rounded_up
from lmisyn.verify import Status
from lmisyn.verify.claims.design import IllPosed, closed_loop

from .search import Iteration

_NORMS = {"hinf": "H∞ norm", "h2": "H2 norm", "peak": "peak gain"}
_FAMILIES = {"static": "static", "dynamic": "dynamic", "pi": "PI", "pd": "PD", "pid": "PID"}
_REGION = {"decay": "decay rate above", "damping": "damping above", "radius": "pole radius below"}


class Design(Result):
    """A controller ``u = +K y`` for a generalised plant, and what is known about it."""

    kind = "design"

    @property
    def controller(self) -> Controller | None:
        """The controller, or None. Unless ``ok``, it is a near miss that fails some check."""
        fields = self._document.get("controller")
        return None if fields is None else Controller.from_dict(fields, self._dt)

    @property
    def achieved(self) -> float | None:
        """The objective as ``verify`` measured it; for stabilisation, the spectral abscissa."""
        return self._document.get("achieved")

    @property
    def bound(self) -> float | None:
        """The level of the objective that the certificate proves."""
        return self._document.get("bound")

    @property
    def lower_bound(self) -> float | None:
        """A level that no controller of any order beats."""
        return self._document.get("lower_bound")

    @property
    def closed_loop(self) -> LinearSystem | None:
        """The loop from w to z around the (first) plant, with no uncertainty."""
        if self._document.get("controller") is None:
            return None
        try:
            return LinearSystem(*closed_loop(self._document), self._dt)
        except IllPosed:
            return None

    @property
    def poles(self) -> Matrix:
        """The poles of ``closed_loop``."""
        loop = self.closed_loop
        return np.zeros(0, dtype=complex) if loop is None else loop.poles()

    @property
    def stop_reason(self) -> str | None:
        """Why the search ended, or None if none was needed."""
        return self._search.get("stop_reason")

    @property
    def history(self) -> list[Iteration]:
        """The iterations at which the best design changed."""
        return [Iteration(**line) for line in self._search.get("history", ())]

    @property
    def claim(self) -> str:
        family = self._document.get("controller") or self._document["structure"]
        controller = f"{_FAMILIES[family['type']]} controller"
        if family.get("integrated") is not None:
            controller += f" with integrators on y{family['integrated']}"
        claims = self._document["certificate"]["claims"]
        traits = [trait for claim in claims for trait in self._in_words(claim)]
        goal = "a stable loop" + " with " * bool(traits) + " and ".join(traits)
        if self.status is Status.INFEASIBLE:
            return f"no {controller} gives {goal}{self._scope}"
        if self.status is Status.NOT_FOUND:
            return f"no {controller} was found that gives {goal}{self._scope}"
        if self.status is Status.REFUTED:
            return f"it does not follow that this {controller} gives {goal}{self._scope}"
        return f"this {controller} gives {goal}{self._scope}"

    def _in_words(self, claim: Mapping[str, Any]) -> list[str]:
        """What a claim adds to plain stability."""
        if claim["type"] == "custom":
            return [f"the template {claim.get('name')} met" + " (unchecked)" * self.ok]
        if claim["type"] == "stable":
            sampled_default = self._dt is not None and claim.get("radius") == 1
            limits = [] if sampled_default else [key for key in _REGION if claim.get(key)]
            return [f"{_REGION[k]} {self._shown(claim[k], k == 'radius')}" for k in limits]
        w, z = (f"{s}{claim.get(key) or ''}" for s, key in (("w", "inputs"), ("z", "outputs")))
        norm = f"{_NORMS[claim['type']]} from {w} to {z}"
        level = claim.get("level") or (self.bound if self.ok else self._document.get("level"))
        if level is not None:
            return [f"{norm} below {self._shown(level, True)}"]
        return [f"{norm} near {self.achieved:.6g}"] if self.ok and self.achieved is not None else []

    def _shown(self, limit: float, is_upper: bool) -> str:
        """Rounded so that the claim stays true: looser if it is met, and tighter if it is not."""
        return f"{rounded_up(limit) if is_upper == self.ok else rounded_down(limit):.6g}"

    @property
    def _scope(self) -> str:
        plant, scope = self._document["plant"], []
        if "vertices" in plant:
            count = len(plant["vertices"])
            listed = f"each of the {count} listed plants (not their hull)"
            scope.append(f"the hull of {count} plants" if plant["cover"] == "hull" else listed)
        if self._document.get("uncertainty"):
            scope.append("every admissible plant error")
        if self._document.get("gain_error"):
            scope.append("every admissible gain error")
        if self._document.get("delayed_plant"):
            checked = "; its stability on the true delays is checked numerically" * self.ok
            scope.append(f"the Padé model, which is all that the certificate covers{checked}")
        return ", for " * bool(scope) + " and ".join(scope)

    @property
    def _dt(self) -> float | None:
        plant = self._document["plant"]
        return plant.get("vertices", [plant])[0].get("dt")

    @property
    def _search(self) -> Mapping[str, Any]:
        return self._document.get("search") or {}

    def _tables(self) -> list[Table]:
        measured = self._document.get("measured") or {}
        tables = [] if self.controller is None else self.controller.tables()
        if figures := self._figures(measured):
            tables.insert(0, Table("Performance", figures))
        if samples := measured.get("samples"):
            names = [name.replace("_", " ") for name in samples]
            tables.append(Table("At random admissible errors", [list(samples.values())], names))
        if search := self._search.get("stop_reason") and self._search:
            names = ["method", "stop_reason", "iterations"]
            row = [*(search[name] for name in names), round(search["seconds"], 2)]
            tables.append(Table("Search", [row], ("method", "stopped", "iterations", "seconds")))
        return tables

    def _figures(self, measured: Mapping[str, Any]) -> list[tuple[str, Any]]:
        entry = self._document["certificate"].get("lower_bound") or {}
        slowest = "spectral abscissa" if self._dt is None else "spectral radius"
        name = _NORMS.get(self._document["objective"], slowest)
        proved = "proved" if entry.get("proved") else "numerical"
        known = self.achieved and self.lower_bound
        rows = [
            (f"achieved {name}", self.achieved),
            ("proved bound", rounded_up(self.bound)),
            (f"lower bound for any controller ({proved})", rounded_down(self.lower_bound)),
            ("gap to the lower bound, %", known and 100 * (1 - self.lower_bound / self.achieved)),  # type: ignore[operator]
            ("frequency of the peak", measured.get("peak_frequency")),
        ]
        return [row for row in rows if row[1] is not None and (row[1] or "gap" not in row[0])]

    def _panels(self) -> list[Panel]:
        loop, panels = self.closed_loop, []
        if loop is not None:
            panels.append(poles_panel(loop.poles(), self._dt))
        if loop is not None and loop.D.size:
            first = self._document["certificate"]["claims"][0]
            whole = first["type"] == "hinf" and not first.keys() & {"inputs", "outputs"}
            levels = {"bound": self.bound, "lower bound": self.lower_bound} if whole else {}
            panels += [singular_values_panel(loop, levels), step_panel(loop)]
        if any(line.value is not None for line in self.history):
            panels.append(Panel("Convergence", self._draw_history))
        return panels

    def _draw_history(self, axes: Any) -> None:
        points = [(line.seconds, line.value) for line in self.history if line.value is not None]
        seconds, values = np.array([*points, (self._search["seconds"], points[-1][1])]).T
        axes.plot(seconds, values, drawstyle="steps-post", label="best so far")
        if self.lower_bound:
            axes.axhline(self.lower_bound, color="C2", linestyle="--", label="lower bound")
        if values.min() > 0 and values.max() > 5 * values.min():
            axes.set_yscale("log")
        axes.set(xlabel="seconds", ylabel=_NORMS.get(self._document["objective"], "value"))
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
