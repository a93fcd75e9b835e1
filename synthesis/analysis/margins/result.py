"""The result of ``margins``."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from lmisyn.problems.arrays import Matrix, as_matrix
from lmisyn.problems.errors import InputError, integer, number
from lmisyn.problems.models.delay_system import as_delays
from lmisyn.synthesis.results.result import Panel, Result, Table, rounded_down, rounded_up
from lmisyn.verify import Status
from lmisyn.verify.documents.margins_loop import read_loop
from lmisyn.verify.numeric.delays.loop import NOMINAL, Loop, StateSpaceLoop
from lmisyn.verify.numeric.delays.roots import Unresolved, rightmost_roots
from lmisyn.verify.numeric.delays.simulate import free_response

from .panels import panels


class Margins(Result):
    """Delay, phase and disk margins. Each ``certified`` figure is proved, the others measured."""

    kind = "margins"

    @property
    def delay(self) -> dict[str, Any] | None:
        """``common`` and each of ``loops``, with ``certified`` and ``exact``; and ``box``."""
        return self._part("delay")

    @property
    def phase(self) -> dict[str, Any] | None:
        """``common`` and ``certified``, in radians; also ``equal``, ``loops``, ``others_free``."""
        return self._part("phase")

    @property
    def disk(self) -> dict[str, Any] | None:
        """The disk margins: ``multiloop``, and each of ``loops``."""
        return self._part("disk")

    def roots(self, delays: Any, count: int = 20) -> Matrix:
        """The rightmost characteristic roots, rightmost first.

        Args:
            delays: One delay for each loop, or one for all.
            count: How many roots to give at most.
        """
        loop, count = self._continuous("roots"), integer("count", count, at_least=1)
        try:
            return rightmost_roots(loop, as_delays(delays, loop.channels), count)
        except (Unresolved, np.linalg.LinAlgError) as error:
            raise InputError(f"the roots cannot be found: {error}") from error

    def simulate(
        self, delays: Any, duration: float, initial: Any = 1.0, steps: int = 2000
    ) -> tuple[Matrix, Matrix]:
        """The times and the closed loop's states of a free response with true delays.

        Args:
            delays: One delay for each loop, or one for all.
            duration: The length of the response.
            initial: The state, constant up to time zero; one number does for all entries.
            steps: The number of equal time steps.
        """
        loop, state = self._continuous("simulation"), as_matrix("initial", initial).ravel()
        if len(state) not in (1, loop.states):
            raise InputError(f"initial needs one number, or {loop.states}, not {len(state)}")
        return free_response(
            loop,
            as_delays(delays, loop.channels),
            np.broadcast_to(state, loop.states),
            number("duration", duration, above=0),
            integer("steps", steps, at_least=1, at_most=1_000_000),
        )

    @property
    def claim(self) -> str:
        if self.status == Status.REFUTED:
            return self._refutation()
        common, box = self._document["delay"].get("common"), self._document["delay"].get("box")
        added = "added " * ("G" in (self._document.get("plant") or ()))
        if box and (box.get("given") or not common):
            ranges = box["certified"] if self.status == Status.CERTIFIED else box["ranges"]
            return f"stable for all {added}delays in {' x '.join(map(_interval, ranges))}"
        if common.get("unlimited") or (common["exact"] is None and common.get("certified") is None):
            return f"stable for every {added}common delay"
        if common["exact"] == 0:
            return "stable without delay, but the loop gain at high frequency tolerates none"
        if common.get("certified") is None:
            return f"stable for every {added}common delay below {rounded_down(common['exact']):.6g}"
        edge = "" if common["exact"] is None else f"; not stable at {common['exact']:.6g}"
        proved = rounded_down(common["certified"])
        return f"stable for every {added}common delay up to {proved:.6g}{edge}"

    def _refutation(self) -> str:
        failed = [check for check in self._document["checks"] if not check["passed"]]
        if failed and failed[0]["name"] == NOMINAL:
            return (
                f"the loop is not stable without delay, so it has no margins: {failed[0]['detail']}"
            )
        return "; ".join(f"{check['name']}: {check['detail']}" for check in failed)

    def _tables(self) -> list[Table]:
        if not self.ok:
            return []
        delay, phase, disk = self._document["delay"], self.phase, self.disk
        where = f" at the plant's {self._document['at']}" if self._document.get("at") else ""
        headers = ("", "certified", "boundary", "frequency")
        tables = []
        if phase:
            rows = [_row(name, entry, "exact") for name, entry in _delays(delay)]
            tables.append(Table(f"Delay margins{where}", rows, headers))
        if box := delay.get("box"):
            proved = box.get("certified") or [None] * len(box["ranges"])
            pairs = enumerate(zip(proved, box["ranges"], strict=True), start=1)
            rows = [[f"L{k}", _interval(a), _interval(b)] for k, (a, b) in pairs]
            tables.append(Table("Independent delays", rows, ("", "certified", "measured stable")))
        if phase:
            rows = [_row("all loops, independently", phase, "common")]
            rows += [_row(name, entry, "exact") for name, entry in _phases(phase)]
            rows = [[*row, math.degrees(row[2])] for row in rows]
            tables.append(Table("Phase margins (± radians)", rows, (*headers, "degrees")))
        if disk:
            named = [("all loops at once", disk["multiloop"]), *_numbered(disk, "loops", "alone")]
            rows = [[name, d["size"], *_ends(d["gain"]), d["phase"]] for name, d in named]
            titles = ("", "size", "least gain", "most gain", "± radians")
            tables.append(Table("Disk margins (measured)", rows, titles))
        return tables

    def _panels(self) -> list[Panel]:
        return panels(self._loop, self._document) if self.ok else []

    def _part(self, key: str) -> dict[str, Any] | None:
        part: dict[str, Any] | None = self.to_dict().get(key)
        return part

    @cached_property
    def _loop(self) -> Loop:
        return read_loop(self._document)

    def _continuous(self, what: str) -> StateSpaceLoop:
        if not isinstance(self._loop, StateSpaceLoop) or self._loop.dt is not None:
            raise InputError(
                f"a continuous state-space loop without dead time is needed for {what}"
            )
        return self._loop


def _numbered(group: Mapping[str, Any], key: str, words: str) -> list[tuple[str, Any]]:
    return [(f"loop {k} {words}", entry) for k, entry in enumerate(group.get(key) or (), start=1)]


def _delays(delay: Mapping[str, Any]) -> list[tuple[str, Any]]:
    return [("common", delay["common"]), *_numbered(delay, "loops", "alone")]


def _phases(phase: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    if phase.get("equal"):
        yield "all loops, equally", phase["equal"]
    yield from _numbered(phase, "loops", "alone")
    yield from _numbered(phase, "others_free", "with the others free")


def _row(name: str, entry: Mapping[str, Any], key: str) -> list[Any]:
    certified = math.inf if entry.get("unlimited") else rounded_down(entry.get("certified"))
    return [name, certified, *_ends([entry.get(key)]), entry.get("frequency")]


def _ends(values: Any) -> list[float]:
    """A file has null for infinity."""
    return [math.inf if value is None else value for value in values]


def _interval(ends: Any) -> str:
    if ends is None:
        return "-"
    low, high = _ends(ends)
    inside = rounded_up(low), rounded_down(high)
    return "[{:.6g}, {:.6g}]".format(*inside) if inside[0] <= inside[1] else f"[{low}, {high}]"
