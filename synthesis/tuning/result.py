"""The result of tuning."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.problems.models.plant import Plant
from lmisyn.problems.models.transfer import TransferMatrix
from lmisyn.synthesis.results.controller import Controller, LinearSystem
from lmisyn.synthesis.results.output import plain
from lmisyn.synthesis.results.result import Panel, Result, Table, checker_limits
from lmisyn.verify import Status
from lmisyn.verify.claims.tuning import blocks_integral_action, measure
from lmisyn.verify.numeric.process.loop import Loop
from lmisyn.verify.numeric.process.performance import singular_values, step_responses

from .controller import LeadLagController
from .process import Process

_PADE_ORDER = 8
_HIDDEN_MODE = "no controller stabilises the plant: it hides an unstable mode from u or from y"
_NO_INTEGRAL_ACTION = (
    "no controller can hold every output at its set point: the plant has fewer inputs than "
    "outputs, or a zero at s = 0"
)


class Tuning(Result):
    """A PID for ``u = K (r - y)``, judged on the plant's true delays."""

    kind = "tuning"

    @classmethod
    def _of(
        cls, method: str, process: Process, controller: Mapping[str, Any] | None, **rest: Any
    ) -> Self:
        contents = plain({"method": method, "controller": controller, "plant": process.document})
        contents |= plain(rest)
        with checker_limits("the tuned loop cannot be checked: "):
            return cls._judged({**contents, **(measure(contents) if controller else {})})

    @classmethod
    def _ruled_out(cls, method: str, process: Process) -> Self | None:
        """The result without a controller, if the plant itself defeats every method."""
        if isinstance(process.model, Plant) and not process.stable:
            from lmisyn.synthesis.design.unity_feedback import (
                hidden_mode,  # slow to import, and stable plants do without it
            )

            if hidden := hidden_mode(plain(process.document)):
                proof = {"certificate": {"infeasible": hidden["proof"]}} if hidden["proof"] else {}
                return cls._of(method, process, None, notes=[hidden["reason"]], **proof)
        return cls._of(method, process, None) if blocks_integral_action(process.document) else None

    @property
    def method(self) -> str:
        """The method that made the controller."""
        return self._document["method"]

    @property
    def plant(self) -> TransferMatrix | Plant:
        """The plant from u to y."""
        plant = self._document["plant"]
        return TransferMatrix(plant["G"]) if "G" in plant else Plant(**plant)

    @property
    def controller(self) -> Controller | None:
        """The gains, or None if there are none."""
        given = self._document["controller"]
        if given is None:
            return None
        pid = Controller.from_dict(given)
        if given.get("lead_lag") is None:
            return pid
        same = {field.name: getattr(pid, field.name) for field in fields(pid)}
        return LeadLagController(**same, lead_lag=tuple(given["lead_lag"]))

    @property
    def achieved(self) -> float | None:
        """‖(G(0) Ki)⁻¹‖, the largest integral of the error after a unit step in the set points."""
        return self._document.get("achieved")

    @property
    def peaks(self) -> dict[str, float] | None:
        """The peaks of ``S``, ``T`` and ``CS`` over all frequencies, if the loop is stable."""
        found = self._document.get("peaks")
        return found and {name: np.inf if peak is None else peak for name, peak in found.items()}

    @property
    def responses(self) -> dict[str, list[dict[str, float | None]]] | None:
        """Overshoot, settling time, offset, IAE and ISE of each ``set_point`` and ``load`` step."""
        return self.to_dict().get("responses")

    @property
    def closed_loop(self) -> LinearSystem | None:
        """From r to y. Here alone, delays are replaced by Padé approximants, of order 8."""
        if self.controller is None or self.peaks is None:
            return None
        plant = Process(self.plant).model
        plant = plant.realise(_PADE_ORDER) if isinstance(plant, TransferMatrix) else plant
        (Ak, Bk, Ck, Dk), Kd = self.controller._parts()
        # G K is proper even with an ideal derivative, since s G(s) = C (s I - A)⁻¹ A B + C B.
        A = np.block([[plant.A, plant.B2 @ Ck], [np.zeros((len(Ak), plant.states)), Ak]])
        B = np.vstack([plant.B2 @ Dk + plant.A @ plant.B2 @ Kd, Bk])
        C = np.hstack([plant.C2, plant.D22 @ Ck])
        D = plant.D22 @ Dk + plant.C2 @ plant.B2 @ Kd
        S = np.linalg.inv(np.eye(len(D)) + D)
        return LinearSystem(A - B @ S @ C, B @ S, S @ C, S @ D)

    def step_responses(self) -> tuple[Matrix, Matrix, Matrix]:
        """Times, and the outputs after set-point and load steps: ``y[time, output, step]``."""
        if self.peaks is None:
            raise InputError("there is no stable loop to simulate")
        times, outputs = self._steps
        return times.copy(), *np.split(outputs.copy(), [outputs.shape[1]], axis=2)  # type: ignore[return-value]

    @cached_property
    def _loop(self) -> Loop:
        return Loop(self._document["plant"], self._document["controller"])

    @cached_property
    def _steps(self) -> tuple[Matrix, Matrix]:
        return step_responses(self._loop)[:2]

    @property
    def claim(self) -> str:
        if self.status is Status.INFEASIBLE:
            return _HIDDEN_MODE if self._document.get("certificate") else _NO_INTEGRAL_ACTION
        if self.controller is None:
            return f"the {self.method} method found no controller"
        subject = f"the {self.method} {self.controller.type.upper()}"
        if not self.ok:
            failed = [c for c in self._document.get("checks", ()) if not c["passed"]]
            return f"{subject} fails " + "; ".join(f"{c['name']!r} ({c['detail']})" for c in failed)
        delays = " on the true delays" if self._loop.longest_delay else ""
        peak = f", with a sensitivity peak of {self.peaks['S']:.4g}" if self.peaks else ""
        return f"{subject} is stable{delays}{peak}"

    def _tables(self) -> list[Table]:
        document = self._document
        tables = self.controller.tables() if self.controller else []
        if document.get("loops"):
            tables.append(_listed("Design steps (not checked)", "output", document["loops"]))
        if document.get("placed"):
            tables.append(self._placement_table())
        if self.peaks:
            limits = document.get("limits") or {}
            rows = [
                [f"peak of {name}", peak, limits.get(name)] for name, peak in self.peaks.items()
            ]
            rows.append(["norm of inv(G(0) Ki)", self.achieved, None])
            tables.append(Table("Frequency response", rows, ["", "value", "limit"]))
        if self.responses:
            title = "Unit set-point steps (overshoot in %)"
            tables.append(_listed(title, "output", self.responses["set_point"]))
            tables.append(_listed("Unit load steps", "input", self.responses["load"]))
        return tables

    def _placement_table(self) -> Table:
        asked, placed = self._document["placement"], self._document["placed"]
        rows = [
            ["asked for", f"{complex(*asked['pole']):.5g}"],
            ["rightmost poles", ", ".join(f"{complex(*pole):.5g}" for pole in placed["poles"])],
            ["relative error", f"{100 * placed['error']:.2f} %"],
            ["dominance", f"{placed['dominance'] or np.inf:.4g}"],
        ]
        if asked.get("kp_interval"):
            low, high = asked["kp_interval"]
            ends = -np.inf if low is None else low, np.inf if high is None else high
            rows.append(
                [f"Kp for dominance {asked['dominance']:g}", "{:.6g} to {:.6g}".format(*ends)]
            )
        return Table("Dominant poles", rows)

    def _panels(self) -> list[Panel]:
        if self.peaks is None:
            return []
        return [
            Panel("Set-point steps", partial(self._draw_steps, "set_point", "r")),
            Panel("Load steps", partial(self._draw_steps, "load", "d")),
            Panel("Largest singular values", self._draw_peaks),
        ]

    def _draw_steps(self, kind: str, symbol: str, axes: Any) -> None:
        times, set_points, loads = self.step_responses()
        outputs = loads if kind == "load" else set_points
        end = 1.3 * max(step["settling_time"] for step in self._document["responses"][kind])
        shown = times <= (end or times[-1])
        for i, j in np.ndindex(outputs.shape[1:]):
            style = {"color": f"C{i}", "linestyle": "-" if i == j else "--"}
            axes.plot(
                times[shown], outputs[shown, i, j], label=f"{symbol}{j + 1} to y{i + 1}", **style
            )
        axes.set(xlabel="time", ylabel="output")
        axes.grid(alpha=0.3)
        if outputs[0].size <= 9:
            axes.legend(fontsize="small")

    def _draw_peaks(self, axes: Any) -> None:
        w, times = self._loop.frequencies(), self._steps[0]
        w = w[(w > 0.3 / times[-1]) & (w < 100 * self._loop.rates[1] + 0.1 / times[1])]
        limits = self._document.get("limits") or {}
        for name in ("S", "T", "CS"):
            [line] = axes.loglog(w, singular_values(self._loop, name, w), label=name)
            if name in limits:
                axes.axhline(limits[name], color=line.get_color(), linestyle=":")
        axes.set(xlabel="frequency (rad per unit of time)", ylabel="gain")
        axes.set_ylim(bottom=max(1e-3, axes.get_ylim()[0]))
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")


def _listed(title: str, counter: str, entries: Sequence[Mapping[str, Any]]) -> Table:
    keys = list(dict.fromkeys(key for entry in entries for key in entry))
    symbol = "y" if counter == "output" else "u"
    rows = [
        [f"{symbol}{k}", *(_cell(entry.get(key)) for key in keys)]
        for k, entry in enumerate(entries, start=1)
    ]
    names = [key.upper() if key in ("iae", "ise") else key.replace("_", " ") for key in keys]
    return Table(title, rows, [counter, *names])


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        return "[" + ", ".join("-" if x is None else f"{x:.5g}" for x in value) + "]"
    return float(f"{value:.4g}") if isinstance(value, float) else value
