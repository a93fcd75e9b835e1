"""The result of tuning a sampled law."""

from typing import TYPE_CHECKING

import numpy as np

from lmisyn.iterative.recipes.stochastic.laws import Law, ScaledLaw
from lmisyn.problems.arrays import Matrix
from lmisyn.synthesis.design.unity_feedback import StabilisedLoop
from lmisyn.synthesis.results.controller import LinearSystem
from lmisyn.synthesis.results.controller.panels import poles_panel, step_panel
from lmisyn.synthesis.results.result import Panel, Table, optional_array
from lmisyn.verify import Status
from lmisyn.verify.claims.sampled_law import equivalent_design
from lmisyn.verify.documents.design import DesignDocument
from lmisyn.verify.documents.sampled_law import Method, SampledLawDocument

from .conversion import from_pid
from .laws import RECURSIONS, model_free

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLOTTED_STEPS = 3000
_SLOW = 1e-6  # a modulus closer to 1 is printed as its distance from 1


class SampledLaw(StabilisedLoop):
    """A time-varying law, and the certified constant gains that it ends at."""

    kind = "sampled-law"
    _parsed: SampledLawDocument

    def _equivalent_design(self) -> DesignDocument:
        return equivalent_design(self._parsed)

    @property
    def method(self) -> Method:
        """The name of the law, as given to ``tune``."""
        return self._parsed.method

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
        if (law := self._parsed).controller is None:
            return None
        return from_pid(*law.gains(), law.dt)[: law.terms]

    @property
    def constant_law(self) -> Law | None:
        """The law that uses ``gains`` from the start, without saturation."""
        return None if self.gains is None else ScaledLaw(self.gains)

    @property
    def error_covariance(self) -> Matrix | None:
        """The exact covariance at which r − C x settles under ``noise``."""
        return optional_array(self._parsed.error_covariance)

    @property
    def believed_covariance(self) -> Matrix | None:
        """The same covariance as the paper's recursion has it, with shared samples independent."""
        return optional_array(self._document.get("believed_covariance"))

    @property
    def notes(self) -> list[str]:
        """Active limits, assumptions and advice."""
        q, p = self.plant.ncon, self.plant.nmeas
        if not self.ok or q == p:
            return super().notes
        idle = (
            f"with more inputs than outputs, the incremental form keeps {q - p} pole(s) at z = 1: "
            "that part of u stays where the start or saturation leaves it. Kp, Ki and Kd have none"
            if q > p
            else f"with more outputs than inputs, a sum of each error keeps {p - q} pole(s) at "
            "z = 1, and winds up. Sum Ki e instead, as the incremental form does"
        )
        return [idle, *super().notes]

    @property
    def claim(self) -> str:
        if self.status is Status.INFEASIBLE:
            return "no controller stabilises the sampled plant"
        if not self.ok or (modulus := self.achieved) is None:
            return f"the {self.method} law gave no stabilising constant gains"
        plant = self.plant
        form = "Kp, Ki and Kd" if plant.ncon >= plant.nmeas else "increments"
        largest = f"1 - {1 - modulus:.3g}" if 1 - modulus < _SLOW else f"{modulus:.9g}"
        return (
            f"the final gains of the {self.method} law, as {form} for u = K (r - y), stabilise the "
            f"plant sampled every {plant.dt:g}"
            f"{' while no input saturates' * bool(self._parsed.law.saturation)}; "
            f"the largest pole has modulus {largest}"
        )

    def _tables(self) -> list[Table]:
        if self.controller is None or self.gains is None:
            return []
        rows = [
            [f"K{i + 1}" * (j == 0), *row]
            for i, K in enumerate(self.gains)
            for j, row in enumerate(K)
        ]
        terms = ["K1 e(k)", "K2 e(k-1)", "K3 e(k-2)"][: len(self.gains)]
        # The integral action is in their sum, which may cancel any number of digits.
        increments = Table(" + ".join(["u(k) = u(k-1)", *terms]), rows, digits=17)
        tables = [*self.controller.tables(), increments]
        covariances = {"exact": self.error_covariance, "recursion": self.believed_covariance}
        variances = {name: np.diag(P) for name, P in covariances.items() if P is not None}
        if variances and self._parsed.error_settles:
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

    def _draw_schedule(self, axes: "Axes") -> None:
        sizes = np.linalg.norm(self.law.schedule(_PLOTTED_STEPS), axis=(2, 3))
        axes.loglog(np.arange(1, len(sizes) + 1), sizes, label=["K1", "K2", "K3"][: sizes.shape[1]])
        axes.set(xlabel="sample", ylabel="Frobenius norm")
