"""The result of a P·quasi-I·D design."""

from typing import Any

import numpy as np

from lmisyn.iterative.recipes.quasi_pid.set_point import SetPoint, equilibrium
from lmisyn.problems.arrays import Matrix
from lmisyn.synthesis.design.unity_feedback import StabilisedLoop
from lmisyn.synthesis.results.controller.panels import poles_panel, step_panel
from lmisyn.synthesis.results.result import Panel, Table
from lmisyn.verify import Status
from lmisyn.verify.claims.quasi_pid import equivalent_design

LAW = "u = Kp e + Ki z + Kd e' + m, z' = e - D z, e = r - y"


class QuasiPid(StabilisedLoop):
    """The controller u = Kp e + Ki z + Kd e' + m, with z' = e − D z and e = r − y."""

    kind = "quasi-pid"
    _equivalent_design = equivalent_design

    @property
    def procedure(self) -> str | None:
        """What stabilised the zero dynamics: "I", "II" or "lmi"."""
        value: str | None = self._built("procedure")
        return value

    @property
    def gamma(self) -> Matrix | None:
        """The diagonal of Γ."""
        return None if self._built("gamma") is None else np.array(self._built("gamma"))

    @property
    def smallest_gamma(self) -> float | None:
        """The γ above which every Γ = γ I stabilises. It is checked on samples, not proved."""
        value: float | None = self._built("smallest_gamma")
        return value

    @property
    def zero_dynamics_poles(self) -> Matrix | None:
        """Where n of the closed-loop poles go as Γ grows; the others go with −Γ."""
        pairs = self._built("zero_dynamics_poles")
        return None if pairs is None else np.array(pairs) @ np.array([1, 1j])

    def set_point(self, output: Any) -> SetPoint:
        """The equilibrium with y = ``output``. Its ``input`` is the manual reset m."""
        return equilibrium(self.plant, output)

    @property
    def claim(self) -> str:
        if self.status == Status.INFEASIBLE:
            return "no controller stabilises the plant"
        if not self.ok:
            return "no stabilising quasi-PID controller was found"
        return f"{LAW} stabilises the plant; the slowest pole has real part {self.achieved:.6g}"

    def _built(self, key: str) -> Any:
        return (self._document.get("construction") or {}).get(key)

    def _tables(self) -> list[Table]:
        if self.controller is None or (loop := self.closed_loop) is None:
            return []
        poles = sorted((p for p in loop.poles() if p.imag >= 0), key=lambda p: -p.real)
        built: list[list[Any]] = [
            ["zero dynamics by procedure", self.procedure],
            ["Gamma", ", ".join(f"{gamma:.6g}" for gamma in self._built("gamma") or ())],
        ]
        if self.smallest_gamma is not None:
            built.append(["every Gamma = gamma I stabilises above", f"{self.smallest_gamma:.6g}"])
        tables = [
            *self.controller.tables(),
            Table("Closed-loop poles", [[p.real, p.imag] for p in poles], ["real", "± imaginary"]),
            Table("Construction", built),
        ]
        if point := self._document.get("set_point"):
            tables += [Table("Set point r", [point["output"]])]
            tables += [Table("Manual reset m", [point["input"]])]
        return tables

    def _panels(self) -> list[Panel]:
        if (loop := self.closed_loop) is None:
            return []
        title = "Responses to a step load on the input"
        return [poles_panel(loop.poles()), step_panel(loop, "load ", "y", title=title)]
