"""The result of tuning a sampled law."""

from typing import Any

import numpy as np

from lmisyn.iterative.recipes.stochastic.laws import Law, ScaledLaw
from lmisyn.problems.arrays import Matrix
from lmisyn.synthesis.design.unity_feedback import StabilisedLoop
from lmisyn.synthesis.results.controller import LinearSystem
from lmisyn.synthesis.results.controller.panels import poles_panel, step_panel
from lmisyn.synthesis.results.result import Panel, Table
from lmisyn.verify import Status
from lmisyn.verify.claims.sampled_law import equivalent_design

from .conversion import from_pid
from .laws import RECURSIONS, model_free

_PLOTTED_STEPS = 3000


class SampledLaw(StabilisedLoop):
    """A time-varying law, and the certified constant gains that it ends at."""

    kind = "sampled-law"
    _equivalent_design = equivalent_design

    @property
    def method(self) -> str:
        """The name of the law, as given to ``tune``."""
        return str(self._document["method"])

    @property
    def noise(self) -> dict[str, Matrix]:
        """The covariances that the law was tuned for, named as ``simulate`` takes them."""
        return {name: np.array(value) for name, value in self._document["noise"].items()}

    @property
    def law(self) -> Law:
        """The time-varying law, from its first sample on."""
        if self.method == "model-free":
            return model_free(**self._document["law"])
        return RECURSIONS[self.method](self.plant, **self.noise, **self._document["law"])

    @property
    def gains(self) -> Matrix | None:
        """The constant [K1, K2] or [K1, K2, K3] of the incremental form."""
        if (pid := self.controller) is None:
            return None
        return from_pid(pid.Kp, pid.Ki, pid.Kd, self._document["plant"]["dt"])[: len(pid.type)]

    @property
    def constant_law(self) -> Law | None:
        """The law that uses ``gains`` from the start, without saturation."""
        return None if self.gains is None else ScaledLaw(self.gains)

    @property
    def error_covariance(self) -> Matrix | None:
        """The exact covariance at which r − C x settles under ``noise``."""
        return self._matrix("error_covariance")

    @property
    def believed_covariance(self) -> Matrix | None:
        """The same covariance as the paper's recursion has it, with shared samples independent."""
        return self._matrix("believed_covariance")

    @property
    def claim(self) -> str:
        if not self.ok:
            return (
                f"no constant gains of the {self.method} law stabilise the sampled plant"
                if self.status is Status.INFEASIBLE
                else f"the {self.method} law gave no stabilising constant gains"
            )
        return (
            f"the final gains of the {self.method} law, with u = K (r - y), stabilise the plant "
            f"sampled every {self.plant.dt:g}; the largest pole has modulus {self.achieved:.9g}"
        )

    def _matrix(self, key: str) -> Matrix | None:
        value = self._document.get(key)
        return None if value is None else np.array(value)

    def _tables(self) -> list[Table]:
        if self.controller is None or self.gains is None:
            return []
        rows = [
            [f"K{i + 1}" * (j == 0), *row]
            for i, K in enumerate(self.gains)
            for j, row in enumerate(K)
        ]
        terms = ["K1 e(k)", "K2 e(k-1)", "K3 e(k-2)"][: len(self.gains)]
        tables = [*self.controller.tables(), Table(" + ".join(["u(k) = u(k-1)", *terms]), rows)]
        covariances = {"exact": self.error_covariance, "recursion": self.believed_covariance}
        variances = {name: np.diag(P) for name, P in covariances.items() if P is not None}
        if variances:
            rows = [
                [f"y{i + 1}", *row] for i, row in enumerate(zip(*variances.values(), strict=True))
            ]
            tables.append(Table("Settled variance of the tracking error", rows, ["", *variances]))
        return tables

    def _panels(self) -> list[Panel]:
        if (loop := self.closed_loop) is None:
            return []
        A, B, C, D = loop
        tracking = LinearSystem(A, B[:, : len(C)], C, D[:, : len(C)], loop.dt)
        return [
            poles_panel(loop.poles(), loop.dt),
            step_panel(tracking, "r", "y", title="Step responses at the final gains"),
            Panel("Gain schedule", self._draw_schedule),
        ]

    def _draw_schedule(self, axes: Any) -> None:
        sizes = np.linalg.norm(self.law.schedule(_PLOTTED_STEPS), axis=(2, 3))
        axes.loglog(np.arange(1, len(sizes) + 1), sizes, label=["K1", "K2", "K3"][: sizes.shape[1]])
        axes.set(xlabel="sample", ylabel="Frobenius norm")
        axes.legend(fontsize="small")
        axes.grid(alpha=0.3)
