"""The result of ``solve``."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lmisyn.iterative.sdp.arrays import value_of
from lmisyn.iterative.sdp.newton import eigenvalues
from lmisyn.problems.arrays import Matrix
from lmisyn.synthesis.results.result import Panel, Result, Table, rounded_down, rounded_up
from lmisyn.verify import Status
from lmisyn.verify.claims.lmi_solution import NEARBY
from lmisyn.verify.documents.lmi_solution import LmiSolutionDocument

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DIGITS, _ALL_DIGITS = 9, 17
_MOST_SHOWN = 16  # entries of a variable


class LmiSolution(Result):
    """A point that is proved to meet a problem's constraints, or a proof that none does."""

    kind = "lmi-solution"
    _parsed: LmiSolutionDocument

    @property
    def x(self) -> Matrix | None:
        """Every unknown: for an SDPA file, in its order. None if there is no point."""
        return None if self._parsed.x is None else np.array(self._parsed.x)

    @property
    def values(self) -> dict[str, Matrix]:
        """Each variable of a PICOS or CVXPY problem, as a matrix, by its name."""
        z = np.append(0.0, self._parsed.x or ())
        named = {v.name: np.array(v.entries) for v in self._parsed.problem.variables}
        return {name: np.sign(E) * z[np.abs(E)] for name, E in named.items()} if len(z) > 1 else {}

    @property
    def bound(self) -> float | None:
        """The objective at the point, rounded to its worse side; or the bisected number."""
        return self._parsed.bound

    @property
    def lower_bound(self) -> float | None:
        """A value that no feasible point beats, proved from the dual. For a maximum it is above."""
        return self._parsed.lower_bound

    @cached_property
    def margins(self) -> dict[str, float]:
        """Each constraint's least eigenvalue or entry at the point, in floating point.

        For an equality it is minus the largest residual.
        """
        if self._parsed.x is None:
            return {}
        z, margins = np.append(1.0, self._parsed.x), {}
        for place, constraint in enumerate(self._parsed.problem.constraints):
            F = value_of(constraint, z)
            name = constraint.name + f" [{place}]" * (constraint.name in margins)
            least = -np.abs(F).max() if constraint.type == "equality" else eigenvalues(F).min()
            margins[name] = float(least) + 0.0
        return margins

    @property
    def claim(self) -> str:
        document = self._parsed
        if self.status is Status.REFUTED:
            return f"the stated solution does not follow: {self._failures}"
        strictly = any(c.type == "definite" for c in document.problem.constraints)
        goal = "every constraint" + ", with the matrix inequalities definite" * strictly
        if self.status is Status.INFEASIBLE:
            return f"no point meets {goal}"
        if not self.ok:
            return f"no point was found that meets {goal}"
        nearby = any(check.name == NEARBY for check in document.checks)
        point = "a point very near this one" if nearby else "this point"
        claim = f"{point} meets {goal}"
        if document.parameter:
            return f"{claim}, in the problem that was given for {document.parameter.value!r}"
        reached, beaten = ("most", "below") if document.problem.sign > 0 else ("least", "above")
        leads = (f"; its objective is at {reached}", f", and none is {beaten}")
        stated = zip(leads, self._bounds(), strict=False)
        return claim + "".join(f"{lead} {value:.{_DIGITS}g}" for lead, (_, value) in stated)

    def _bounds(self) -> list[tuple[str, float]]:
        """Rounded to their safe sides."""
        document = self._parsed
        if document.bound is None or document.parameter or not self.ok:
            return []
        sign, stated = document.problem.sign, (document.bound, document.lower_bound)
        names = ("objective at the point", "bound from the dual")
        sides = (rounded_up, rounded_down)[::sign]
        rows = zip(names, stated, sides, strict=True)
        return [
            (name, rounded(value, _DIGITS)) for name, value, rounded in rows if value is not None
        ]

    def _tables(self) -> list[Table]:
        document, tables = self._parsed, []
        if bounds := self._bounds():
            tables.append(Table("Proved bounds", bounds, digits=_DIGITS))
        values = self.values or ({} if self.x is None else {"x": self.x[:, None]})
        for name, M in values.items():  # fewer digits might not be feasible
            tables += [Table(name, M.tolist(), digits=_ALL_DIGITS)] * (M.size <= _MOST_SHOWN)
        pairs = zip(self.margins.items(), document.problem.constraints, strict=False)
        if rows := [(name, c.type, c.size, margin) for (name, margin), c in pairs]:
            tables.append(
                Table("Margins", rows, ("", "type", "size", "least eigenvalue or entry"), 3)
            )
        if (search := document.search) and search.claim:
            row = [
                search.solver,
                search.claim,
                search.objective,
                round(search.solver_seconds or 0, 3),
            ]
            headers = ("solver", "its claim", "its objective", "seconds")
            tables.append(Table("The solver's own answer (not checked)", [row], headers, _DIGITS))
        return tables

    def _panels(self) -> list[Panel]:
        return [Panel("Margins of the inequalities", self._draw_margins)] if self.margins else []

    def _draw_margins(self, axes: "Axes") -> None:
        margins = np.array(list(self.margins.values()))
        axes.semilogy(np.where(margins > 0, margins, np.nan), "o")
        axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
        axes.set(xlabel="constraint, counted from 0", ylabel="least eigenvalue or entry")
