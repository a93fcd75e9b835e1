"""The result of a P·quasi-I·D design."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.iterative.recipes.quasi_pid.set_point import SetPoint, equilibrium
from lmisyn.problems.arrays import Matrix
from lmisyn.synthesis.design.unity_feedback import StabilisedLoop
from lmisyn.synthesis.results.controller.panels import poles_panel, step_panel
from lmisyn.synthesis.results.result import Panel, Table, rounded_up
from lmisyn.verify import Status
from lmisyn.verify.claims.quasi_pid import equivalent_design
from lmisyn.verify.documents.design import DesignDocument
from lmisyn.verify.documents.quasi_pid import QuasiPidDocument

LAW = "u = Kp e + Ki z + Kd e' + m, z' = e - D z, e = r - y"


class QuasiPid(StabilisedLoop):
    """The controller u = Kp e + Ki z + Kd e' + m, with z' = e − D z and e = r − y."""

    kind = "quasi-pid"
    _parsed: QuasiPidDocument

    def _equivalent_design(self) -> DesignDocument:
        return equivalent_design(self._parsed)

    @property
    def procedure(self) -> Literal["I", "II", "lmi"] | None:
        """What stabilised the zero dynamics."""
        return built.procedure if (built := self._parsed.construction) else None

    @property
    def gamma(self) -> Matrix | None:
        """The diagonal of Γ."""
        return np.array(built.gamma) if (built := self._parsed.construction) else None

    @property
    def smallest_gamma(self) -> float | None:
        """The γ above which every Γ = γ I stabilises. It is checked on samples, not proved."""
        return built.smallest_gamma if (built := self._parsed.construction) else None

    @property
    def zero_dynamics_poles(self) -> Matrix | None:
        """Where n of the closed-loop poles go as Γ grows; the others go with −Γ."""
        built = self._parsed.construction
        return np.array(built.zero_dynamics_poles) @ [1, 1j] if built else None

    def set_point(self, output: ArrayLike) -> SetPoint:
        """The equilibrium with y = ``output``. Its ``input`` is the manual reset m."""
        return equilibrium(self.plant, output)

    @property
    def claim(self) -> str:
        if self.status == Status.INFEASIBLE:
            return "no controller stabilises the plant"
        if not self.ok:
            return "no stabilising quasi-PID controller was found"
        return (
            f"{LAW}, with an ideal derivative, stabilises the plant; "
            f"the slowest pole has real part {rounded_up(self.achieved):.6g}"
        )

    def _tables(self) -> list[Table]:
        if self.controller is None or (loop := self.closed_loop) is None:
            return []
        poles = sorted((p for p in loop.poles() if p.imag >= 0), key=lambda p: -p.real)
        tables = self.controller.tables()
        tables += [
            Table("Closed-loop poles", [[p.real, p.imag] for p in poles], ["real", "± imaginary"])
        ]
        if built := self._parsed.construction:
            rows: list[list[object]] = [
                ["zero dynamics by procedure", built.procedure],
                ["Gamma", ", ".join(f"{gamma:.6g}" for gamma in built.gamma)],
                ["Gamma = gamma I was found stable above", rounded_up(built.smallest_gamma)],
            ]
            tables.append(Table("Construction", rows))
        if point := self._parsed.set_point:
            tables += [Table("Set point r", [point.output]), Table("Manual reset m", [point.input])]
        return tables

    def _panels(self) -> list[Panel]:
        if (loop := self.closed_loop) is None:
            return []
        title = "Responses to a step load on the input"
        return [poles_panel(loop.poles()), step_panel(loop, "load ", "y", title=title)]
