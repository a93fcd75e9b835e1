"""The result of tuning."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from functools import cached_property, partial
from typing import TYPE_CHECKING, Self

import numpy as np

from lmisyn.iterative.drivers.loop_shaping import peaks, steps
from lmisyn.iterative.drivers.loop_shaping.peaks import LIMITED
from lmisyn.iterative.drivers.loop_shaping.problem import UNBOUNDED
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.pid_response import PidLaw
from lmisyn.problems.errors import InputError
from lmisyn.problems.io import load_plant
from lmisyn.problems.models.plant import Plant
from lmisyn.problems.models.process import Process
from lmisyn.problems.models.transfer import TransferMatrix
from lmisyn.synthesis.results.controller import Controller, LinearSystem
from lmisyn.synthesis.results.output import plain
from lmisyn.synthesis.results.result import Panel, Result, Table, rounded_down, rounded_up
from lmisyn.verify import Status
from lmisyn.verify.claims.tuning import FIGURES
from lmisyn.verify.documents.tuning import PlacedPoles, Placement, TuningDocument

from .controller import LeadLagController, pid_fields

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PADE_ORDER = 8
_EXCESSIVE = 20  # times the default limit on CS
_HIDDEN_MODE = "no controller stabilises the plant: it hides an unstable mode from u or from y"
_NO_INTEGRAL_ACTION = (
    "no linear controller with integral action on every output is stable: the plant has fewer "
    "inputs than outputs, or a zero at s = 0"
)


class Tuning(Result):
    """A PID for ``u = K (r - y)``, judged on the plant's true delays."""

    kind = "tuning"
    _parsed: TuningDocument

    @classmethod
    def _of(cls, method: str, process: Process, law: PidLaw | None, **rest: object) -> Self:
        """The judged result. A figure that the checker does not confirm is left out."""
        contents: dict[str, object] = {
            "method": method,
            "controller": None,
            "plant": process.document,
        }
        contents |= process.remarks
        if law is None:
            return cls._judged(contents | rest)
        contents |= {"controller": pid_fields(law), **dict.fromkeys(FIGURES), **rest}
        with np.errstate(all="ignore"), suppress(ValueError):  # an unstable loop may have none
            contents |= steps.loop_figures(process, law)
        result = cls._judged(contents)
        failed = [check.name for check in result._parsed.checks if not check.passed]
        if not failed or not set(failed) <= set(FIGURES):
            return result if result.ok else cls({**result._document, **dict.fromkeys(FIGURES)})
        note = f"Two computations of {' and '.join(map(repr, failed))} differ, so none is stated."
        return cls._judged(contents | dict.fromkeys(failed))._noting([note])

    @classmethod
    def _ruled_out(cls, method: str, process: Process) -> Self | None:
        """The result without a controller, if the plant itself defeats every method."""
        if isinstance(process.model, Plant) and not process.stable:
            from lmisyn.synthesis.design.unity_feedback import find_hidden_mode  # slow to import

            if hidden := find_hidden_mode(plain(process.document)):
                proof = {"certificate": {"infeasible": hidden.proof}} if hidden.proof else {}
                return cls._of(method, process, None, notes=[hidden.reason], **proof)
        result = cls._of(method, process, None)
        return result if result.status is Status.INFEASIBLE else None

    @property
    def method(self) -> str:
        """The method that made the controller."""
        return self._parsed.method or "given"

    @property
    def plant(self) -> TransferMatrix | Plant:
        """The plant from u to y."""
        return load_plant(self._document)

    @property
    def controller(self) -> Controller | None:
        """The gains, or None if there are none."""
        given = self._document["controller"]
        if given is None:
            return None
        pid = Controller.from_dict(given, names=self._document)
        if given.get("lead_lag") is None:
            return pid
        same = {field.name: getattr(pid, field.name) for field in fields(pid)}
        return LeadLagController(**same, lead_lag=tuple(given["lead_lag"]))

    @property
    def achieved(self) -> float | None:
        """‖(G(0) Ki)⁻¹‖, the largest integral of the error after a unit step in the set points."""
        return self._parsed.achieved

    @property
    def peaks(self) -> dict[str, float] | None:
        """The peaks of ``S``, ``T`` and ``CS`` over all frequencies, if the loop is stable."""
        found = self._parsed.peaks
        return None if found is None else dict.fromkeys(LIMITED, np.inf) | found.present()

    @property
    def input_peak(self) -> float | None:
        """The peak of the sensitivity at the plant's input, (I + K G)⁻¹."""
        return self._parsed.input_peak

    @property
    def responses(self) -> dict[str, list[dict[str, float | None]]] | None:
        """Overshoot, settling time, offset, IAE and ISE of each ``set_point`` and ``load`` step."""
        return self.to_dict().get("responses")

    @property
    def closed_loop(self) -> LinearSystem | None:
        """From r to y. Here alone, delays are replaced by Padé approximants, of order 8."""
        if self.controller is None or self.peaks is None:
            return None
        plant = self._process.realised(_PADE_ORDER)
        (Ak, Bk, Ck, Dk), Kd = self.controller._parts()
        # G K is proper even with an ideal derivative, since s G(s) = C (s I - A)⁻¹ A B + C B.
        A = np.block([[plant.A, plant.B2 @ Ck], [np.zeros((len(Ak), plant.states)), Ak]])
        B = np.vstack([plant.B2 @ Dk + plant.A @ plant.B2 @ Kd, Bk])
        C = np.hstack([plant.C2, plant.D22 @ Ck])
        D = plant.D22 @ Dk + plant.C2 @ plant.B2 @ Kd
        S = np.linalg.inv(np.eye(len(D)) + D)
        return LinearSystem(A - B @ S @ C, B @ S, S @ C, S @ D)._from_references(self._document)

    def step_responses(self) -> tuple[Matrix, Matrix, Matrix]:
        """Times, and the outputs after set-point and load steps: ``y[time, output, step]``."""
        times, y = (array.copy() for array in self._steps)
        return times, y[:, :, : y.shape[1]], y[:, :, y.shape[1] :]

    @cached_property
    def _process(self) -> Process:
        return Process(self.plant)

    @cached_property
    def _law(self) -> PidLaw:
        pid = self._document["controller"]
        gains = np.array([pid["Kp"], pid["Ki"], pid["Kd"]], dtype=float)
        return PidLaw(gains, pid.get("tau"), pid.get("lead_lag"))

    @cached_property
    def _steps(self) -> tuple[Matrix, Matrix]:
        if self.peaks is None:
            raise InputError("there is no stable loop to simulate")
        return steps.step_responses(self._process, self._law, self.peaks["S"])[:2]

    @property
    def warnings(self) -> list[str]:
        """Reasons to look twice before using the controller; none for a sound tuning."""
        return [*(self._dangers() if self.ok else ()), *(self._parsed.warnings or ())]

    def _dangers(self) -> Iterator[str]:
        if self.peaks is None:
            yield "Its robustness is not known."
        elif max(self.peaks["S"], self.input_peak or 0) > peaks.SAFE_PEAK:
            yield f"A sensitivity peak above {peaks.SAFE_PEAK:g} makes the loop fragile."
        elif self.peaks["T"] > peaks.SAFE_PEAK:
            yield f"The peak of T is {_shown(self.peaks['T']):g}, so the loop overshoots strongly."
        Kp, Ki, _ = self._law.gains
        if np.count_nonzero(Ki) <= Ki.shape[1] and (Kp * Ki < 0).any():  # one PID a loop
            yield "Kp and Ki differ in sign, which is rarely meant; check the model."
        if (search := self._parsed.search) and search.stop == UNBOUNDED:
            yield "No limit bounds the speed, so the gains are arbitrary; is a lag missing?"
        if search and (search.raised or {}).get("CS", 1) > _EXCESSIVE:
            yield "The gains are far above the default limit on CS, and amplify noise."

    @property
    def claim(self) -> str:
        if self.status is Status.INFEASIBLE:
            return _HIDDEN_MODE if self._parsed.certificate else _NO_INTEGRAL_ACTION
        if self.controller is None:
            return f"the {self.method} method found no controller"
        name = f"the {self.method} {self.controller.type.upper()}"
        if not self.ok:
            return f"{name} fails {self._failures}"
        claim = f"{name} is stable" + " on the true delays" * bool(self._process.delays.any())
        if self.peaks:
            claim += f", with a sensitivity peak of {_shown(self.peaks['S']):g}"
        if self.peaks and self.input_peak and self._process.shape[1] > 1:
            claim += f" at the output and {_shown(self.input_peak):g} at the input"
        return f"{claim}. Warning: {' '.join(self.warnings)}" if self.warnings else claim

    def _tables(self) -> list[Table]:
        document, found = self._parsed, self.peaks
        tables = self.controller.tables() if self.controller else []
        if document.loops:
            tables.append(_listed("Design steps (not checked)", "output", self._document["loops"]))
        if document.placement and document.placed:
            tables.append(_placement_table(document.placement, document.placed))
        if found:
            found |= {peaks.INPUT_SENSITIVITY: self.input_peak} if self.input_peak else {}
            rows = [
                [f"peak of {name}", _shown(peak), getattr(document.limits, name, None)]
                for name, peak in found.items()
            ]
            rows.append(["norm of inv(G(0) Ki)", self.achieved, None])
            tables.append(Table("Frequency response", rows, ["", "value", "limit"]))
        if self.responses:
            title = "Unit set-point steps (overshoot in %)"
            tables.append(_listed(title, "output", self.responses["set_point"]))
            tables.append(_listed("Unit load steps", "input", self.responses["load"]))
        return tables

    def _panels(self) -> list[Panel]:
        if self.peaks is None:
            return []
        return [
            Panel("Set-point steps", partial(self._draw_steps, "set_point", "r")),
            Panel("Load steps", partial(self._draw_steps, "load", "d")),
            Panel("Largest singular values", self._draw_peaks),
        ]

    def _draw_steps(self, kind: str, symbol: str, axes: "Axes") -> None:
        times, set_points, loads = self.step_responses()
        outputs = loads if kind == "load" else set_points
        settling = [step["settling_time"] or 0 for step in (self.responses or {}).get(kind, ())]
        shown = times <= (1.3 * max(settling, default=0) or times[-1])
        for i, j in np.ndindex(outputs.shape[1:]):
            style = f"C{i % 10}{'-' if i == j else '--'}"
            axes.plot(
                times[shown], outputs[shown, i, j], style, label=f"{symbol}{j + 1} to y{i + 1}"
            )
        axes.set(xlabel="time", ylabel="output")

    def _draw_peaks(self, axes: "Axes") -> None:
        low, high = peaks.loop_band(self._process, self._law)
        w = peaks.log_grid(1e3 * low, 1e-3 * high, 300)
        for name in LIMITED:
            [line] = axes.loglog(w, peaks.gain_at(name, self._process, self._law, w), label=name)
            if limit := getattr(self._parsed.limits, name, None):
                axes.axhline(limit, color=line.get_color(), linestyle=":")
        axes.set(xlabel="frequency (rad per unit of time)", ylabel="gain")
        axes.set_ylim(bottom=max(1e-3, axes.get_ylim()[0]))


def _placement_table(asked: Placement, placed: PlacedPoles) -> Table:
    rows = [
        ["asked for", f"{complex(*asked.pole):.5g}"],
        ["rightmost poles", ", ".join(f"{p:.5g}" for p in np.array(placed.poles) @ [1, 1j])],
        ["relative error", f"{100 * (placed.error or 0):.2f} %"],
        ["dominance", f"{placed.dominance or np.inf:.4g}"],
    ]
    if asked.kp_interval:
        low, high = asked.kp_interval
        low, high = (
            rounded_up(-np.inf if low is None else low),
            rounded_down(np.inf if high is None else high),
        )
        rows.append([f"Kp for dominance {asked.dominance:g}", f"{low:.6g} to {high:.6g}"])
    return Table("Dominant poles", rows)


def _shown(peak: float) -> float:
    """Rounded up to four digits, after rounding away the noise of its computation."""
    return rounded_up(float(f"{peak:.8g}"), 4)


def _listed(title: str, counter: str, entries: Sequence[Mapping[str, object]]) -> Table:
    keys = list(dict.fromkeys(key for entry in entries for key in entry))
    symbol = "y" if counter == "output" else "u"
    rows = [
        [f"{symbol}{k}", *(_cell(entry.get(key)) for key in keys)]
        for k, entry in enumerate(entries, start=1)
    ]
    names = [key.upper() if key in ("iae", "ise") else key.replace("_", " ") for key in keys]
    return Table(title, rows, [counter, *names])


def _cell(value: object) -> object:
    if isinstance(value, list):
        return "[" + ", ".join("-" if x is None else f"{x:.5g}" for x in value) + "]"
    return float(f"{value:.4g}") if isinstance(value, float) else value
