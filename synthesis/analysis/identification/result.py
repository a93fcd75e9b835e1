"""An identified model, with the test that it came from."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from lmisyn.problems.models.transfer import Element, TransferMatrix
from lmisyn.synthesis.results.result import Panel, Result, Table, plot_label
from lmisyn.verify.claims.identification import Comparison, compare
from lmisyn.verify.documents.identification import IdentificationDocument

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Identification(Result):
    """A transfer matrix and its fit. It serves wherever a plant does, and so does its file."""

    kind = "identification"
    _parsed: IdentificationDocument

    @property
    def plant(self) -> TransferMatrix:
        """The model, in the log's units."""
        return TransferMatrix(self._document["plant"]["G"])

    @property
    def fit(self) -> list[float]:
        """For each output, 100 (1 − ‖error‖ / ‖response‖) per cent. Noise counts as error."""
        return list(self._parsed.fit)

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust the model. They travel with it into a tuning."""
        return list(self._parsed.warnings)

    @property
    def inputs(self) -> list[str]:
        """The names of the plant's inputs."""
        return _named(self._parsed.inputs, "u", self.plant.shape[1])

    @property
    def outputs(self) -> list[str]:
        """The names of the plant's outputs."""
        return _named(self._parsed.outputs, "y", self.plant.shape[0])

    @property
    def claim(self) -> str:
        fits = (f"{name} to {fit:.1f} %" for name, fit in zip(self.outputs, self.fit, strict=True))
        claim = f"the model reproduces {', '.join(fits)} in simulation of the test"
        return f"{claim}. Warning: {self.warnings[0].removesuffix('.')}" if self.warnings else claim

    def _tables(self) -> list[Table]:
        plant, inputs, outputs = self.plant, self.inputs, self.outputs
        errors = self._parsed.standard_errors or [None] * len(outputs)
        elements = []
        for i, j in np.ndindex(plant.shape):
            g, row = plant[i, j], errors[i]
            spread = row[j] if row else [None, None]
            gain, delay = _with_error(g.dc_gain, spread[0]), _with_error(g.delay, spread[1])
            elements.append([outputs[i], inputs[j], _written(g), gain, delay])
        conditions = [
            [name, fit, "at rest" if c.at_rest else "estimated", c.drift]
            for name, fit, c in zip(outputs, self.fit, self._parsed.conditions, strict=True)
        ]
        return [
            Table("Model", elements, ["output", "input", "transfer function", "gain", "delay"]),
            Table("Fit", conditions, ["output", "fit (%)", "initial state", "degree of drift"]),
        ]

    def _panels(self) -> list[Panel]:
        panels = [
            Panel(f"Output {plot_label(name)}", partial(_draw_fit, comparison))
            for name, comparison in zip(self.outputs, compare(self._parsed), strict=True)
        ]
        return [*panels, Panel("Inputs", self._draw_inputs)]

    def _draw_inputs(self, axes: "Axes") -> None:
        for record in self._parsed.records:
            times = record.start + record.dt * np.arange(len(record.u[0]))
            axes.set_prop_cycle(None)
            lines = axes.plot(times, np.transpose(record.u), drawstyle="steps-post")
        axes.legend(lines, [plot_label(name) for name in self.inputs])
        axes.set_xlabel("time")


def _draw_fit(comparison: Comparison, axes: "Axes") -> None:
    for times, measured, simulated in zip(
        comparison.times, comparison.measured, comparison.simulated, strict=True
    ):
        lines = axes.plot(times, measured, "0.7", times, simulated, "C0")
    axes.legend(lines, ["measured", f"model, {comparison.fit:.1f} % fit"])
    axes.set_xlabel("time")


def _named(names: list[str], letter: str, count: int) -> list[str]:
    return list(names) if len(names) == count else [f"{letter}{k + 1}" for k in range(count)]


def _written(g: Element) -> str:
    num, den, (delay,) = ([float(f"{x:.4g}") for x in xs] for xs in (g.num, g.den, [g.delay]))
    return str(Element(tuple(num), tuple(den), delay))


def _with_error(value: float, error: float | None) -> str:
    if np.isinf(value):
        return "integrates"
    return f"{value:.4g}" + ("" if error is None else f" ± {error:.2g}")
