"""The result of a synchronisation design."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.problems.arrays import Matrix, per_channel
from lmisyn.problems.errors import InputError, integer, number
from lmisyn.problems.models.lure import Lure
from lmisyn.synthesis.results.controller import Controller, LinearSystem
from lmisyn.synthesis.results.result import Panel, Result, Table, rounded_down
from lmisyn.verify import Status, check_document
from lmisyn.verify.documents.fields import Document
from lmisyn.verify.documents.synchronisation import MasterSlave, SynchronisationDocument
from lmisyn.verify.numeric.lure_simulation import Trajectories, simulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_SAMPLES = 10**6


class Synchronisation(Result):
    """Gains u = K (r − y) that make a slave, whose output is y, follow a master, whose is r."""

    kind = "synchronisation"
    _parsed: SynchronisationDocument

    @property
    def system(self) -> Lure:
        """The system that master and slave share."""
        return Lure(**self._document["system"])

    @property
    def controller(self) -> Controller | None:
        """The gains, or None if there is no design."""
        fields, meets = self._document.get("controller"), self._is_met_by if self.ok else None
        return None if fields is None else Controller.from_dict(fields, None, meets)

    def _is_met_by(self, controller: Document) -> bool:
        rounded = {**self._document, "controller": controller}
        return check_document(rounded).status is Status.CERTIFIED

    @property
    def bound(self) -> float | None:
        """The decay rate of the error that is proved for every σ within the sector."""
        return self._parsed.bound if self.ok else None

    @property
    def achieved(self) -> float | None:
        """The slowest decay rate with the slopes frozen at the sector's edges."""
        return self._parsed.achieved

    @property
    def closed_loop(self) -> LinearSystem | None:
        """The error loop, from η = σ(C x) − σ(C x̂) to ``sector`` times C (x − x̂)."""
        if (pair := self._pair) is None:
            return None
        gains = {"Kp": pair.Kp, "Kd": pair.Kd} | ({"Ki": pair.Ki} if pair.integrates else {})
        A, B, C = self.system.error_loop(gains)
        C = pair.sector[:, None] * C
        return LinearSystem(A, B, C, np.zeros((len(C), len(C))), None)

    def simulate(
        self,
        master: ArrayLike,
        slave: ArrayLike,
        duration: float,
        *,
        samples: int = 1001,
        nonlinearity: Callable[[Matrix], ArrayLike] | None = None,
    ) -> Trajectories:
        """Integrate both nonlinear systems.

        Args:
            master: The master's initial state.
            slave: The slave's initial state.
            duration: The final time.
            samples: The number of evenly spaced times to return.
            nonlinearity: σ, as a function of the vector C x. By default Chua's, which has the
                sector's slope between −1 and 1 and is flat beyond.
        """
        if (pair := self._pair) is None:
            raise InputError("there is no controller to simulate")
        count, n = pair.C.shape
        starts = per_channel("master", master, n), per_channel("slave", slave, n)
        samples = integer("samples", samples, at_least=2, at_most=_MAX_SAMPLES)
        time = np.linspace(0, number("duration", duration, above=0), samples)
        if nonlinearity is not None and (
            not callable(nonlinearity) or np.shape(nonlinearity(pair.C @ starts[0])) != (count,)
        ):
            raise InputError(f"nonlinearity must be a function that returns {count} value(s)")
        if (run := simulate(pair, *starts, time, nonlinearity)) is None:
            raise InputError("the integration failed; give a shorter duration or more samples")
        return run

    @property
    def claim(self) -> str:
        if self.status == Status.INFEASIBLE:
            return "no controller synchronises the systems for every nonlinearity in the sector"
        if not self.ok or self.controller is None:
            return "no gains were proved to synchronise the systems"
        return (
            f"{'with an ideal derivative, ' * self.controller.type.endswith('d')}the slave follows "
            "the master from any start, for every nonlinearity in the sector; "
            f"the error decays at least at the rate {rounded_down(self.bound):.6g}"
        )

    @property
    def _pair(self) -> MasterSlave | None:
        coupling = self._parsed.controller
        return None if coupling is None else MasterSlave.of(self._parsed.system, coupling)

    def _tables(self) -> list[Table]:
        if self.controller is None:
            return []
        rates = [["proved", rounded_down(self.bound)], ["at the sector's edges", self.achieved]]
        return [*self.controller.tables(), Table("Decay rate", rates)]

    def _panels(self) -> list[Panel]:
        return [Panel("Synchronisation error", self._draw_error)] if self.ok else []

    def _draw_error(self, axes: "Axes") -> None:
        run = self.simulate(0.5, -0.5, 6 / (self.achieved or 1))
        axes.plot(run.time, run.error)
        axes.set(xlabel="time", ylabel="master − slave")
