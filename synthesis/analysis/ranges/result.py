"""The result of ``lmisyn.ranges``."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.synthesis.results.controller import Controller
from lmisyn.synthesis.results.result import Panel, Result, Table, optional_array
from lmisyn.verify import Status
from lmisyn.verify.claims.ranges import read_box, refutes
from lmisyn.verify.documents.fields import SIGN
from lmisyn.verify.documents.ranges import RangesDocument
from lmisyn.verify.exact.gains.bernstein import minor_is_affordable
from lmisyn.verify.exact.gains.loop import MAX_VARYING, GainLoop

from . import plots
from .options import read_point

if TYPE_CHECKING:
    import sympy

# The closed form is printed only for loops this small, and then only in lines this short.
_SHOWN_POLES, _SHOWN_GAINS, _SHOWN_LENGTH = 5, 4, 100
_CONDITIONS = "Routh–Hurwitz conditions (decimals are rounded)"


class Ranges(Result):
    """A box of gains, with a proof that all of it is stable or a point at which it is not."""

    kind = "ranges"
    _parsed: RangesDocument

    @cached_property
    def _loop(self) -> GainLoop:
        return GainLoop(self._parsed)

    @property
    def parameters(self) -> list[str]:
        """The names of the gains, in the order of every range and point."""
        return list(self._parsed.parameters)

    @property
    def ranges(self) -> Matrix | None:
        """A row [low, high] for each gain, with ±inf for an open end; None if there is no box."""
        return None if self._parsed.ranges is None else read_box(self._parsed.ranges)

    @property
    def nominal(self) -> Matrix | None:
        """The stable point inside a certified box from which the proof starts."""
        return optional_array(self._parsed.nominal)

    @property
    def counterexample(self) -> Matrix | None:
        """The unstable point inside a refuted box."""
        return optional_array(self._parsed.counterexample)

    @property
    def destabilising(self) -> list[tuple[Matrix | None, Matrix | None]]:
        """For each gain of a grown box, unstable points just below and just above its range."""
        pairs = self._parsed.destabilising or [(None, None)] * len(self.parameters)
        return [(optional_array(below), optional_array(above)) for below, above in pairs]

    def controller_at(self, point: ArrayLike) -> Controller:
        """The controller whose gains have the values in ``point``."""
        gains = self._loop.gains(read_point(point, self.parameters))
        zero = np.zeros_like(gains["Kp"])
        return Controller.from_dict(self._document["controller"] | {"Ki": zero, "Kd": zero} | gains)

    def region(self) -> "sympy.Basic":
        """The exact condition for stability on all the gains, as a SymPy expression."""
        import sympy

        return sympy.And(*(expression > 0 for expression in self._inequalities()))

    def _inequalities(self) -> "list[sympy.Expr]":
        from .region import inequalities

        if len(self.parameters) <= MAX_VARYING:
            polynomial = self._loop.as_typed.in_every_gain()
            if minor_is_affordable(polynomial):
                return inequalities(polynomial, self.parameters)
        raise InputError("the loop has too many poles or gains for a closed form")

    @property
    def claim(self) -> str:
        law = self._law()
        if self.status is Status.CERTIFIED:
            return f"the loop is stable for all constant gains in these ranges at once ({law})"
        if self.status is Status.INFEASIBLE:
            return f"no values of {', '.join(self.parameters)} stabilise the loop ({law})"
        box, point = self.ranges, self.counterexample
        if box is not None and point is not None and refutes(self._loop, box, point):
            return f"the loop is not stable at {self._named(point)} ({law})"
        if self.status is Status.REFUTED:
            return f"what this result claims does not follow from its evidence ({law})"
        if self._why_lowered:
            return f"nothing is claimed: {self._why_lowered} ({law})"
        if box is None:
            return f"no stabilising ranges were found ({law})"
        return f"these ranges were not proved stable, and no unstable point was found ({law})"

    def _law(self) -> str:
        kind, tau = self._parsed.controller.type, self._loop.tau
        parts = ["an integrator on every measurement"] * ("i" in kind)
        parts += [f"a derivative filter of {tau}" if tau else "an ideal derivative"] * ("d" in kind)
        return f"{kind.upper()} control{' with ' * bool(parts)}{' and '.join(parts)}, {SIGN}"

    def _named(self, point: Matrix) -> str:
        pairs = zip(self.parameters, point.tolist(), strict=True)
        return ", ".join(f"{name} = {value}" for name, value in pairs)

    def _tables(self) -> list[Table]:
        tables = []
        if (box := self.ranges) is not None:
            # In brackets the ends stay text; rounding could move one across the boundary.
            rows = [[n, str(ends)] for n, ends in zip(self.parameters, box.tolist(), strict=True)]
            headers = ["gain", "range"]
            if self.nominal is not None:
                rows = [[*row, k] for row, k in zip(rows, self.nominal.tolist(), strict=True)]
                headers.append("nominal")
            tables.append(Table("Ranges", rows, headers))
        outside = [
            [f"{side} {name}", self._named(point)]
            for name, pair in zip(self.parameters, self.destabilising, strict=True)
            for side, point in zip(("below", "above"), pair, strict=True)
            if point is not None
        ]
        if outside:
            tables.append(Table("Destabilising points", outside, ["face", "gains"]))
        small = self._loop.poles <= _SHOWN_POLES and len(self.parameters) <= _SHOWN_GAINS
        if small and self.status is not Status.INFEASIBLE:
            from .region import readable

            lines = [f"{readable(expression)} > 0" for expression in self._inequalities()]
            if 0 < max(map(len, lines), default=0) <= _SHOWN_LENGTH:
                rows = [[line] for line in lines]
                tables.append(Table("Whole stabilising region", rows, [_CONDITIONS]))
        return tables

    def _panels(self) -> list[Panel]:
        box = self.ranges
        if box is None:
            return []
        marked = [self.counterexample, *(point for pair in self.destabilising for point in pair)]
        unstable = np.array([p for p in marked if p is not None]).reshape(-1, len(box))
        through = self.nominal if self.counterexample is None else self.counterexample
        return plots.Slices(self._loop, box, through, unstable, self.ok).panels()
