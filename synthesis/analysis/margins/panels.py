"""Plots of the stability boundary with the certified box, and of the root spectrum."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from lmisyn.iterative.regions.delays.boundary import Boundary
from lmisyn.iterative.regions.delays.response import LoopResponse
from lmisyn.iterative.regions.delays.roots import Unresolved, rightmost_roots
from lmisyn.problems.arrays import Matrix
from lmisyn.synthesis.results.controller.panels import poles_panel
from lmisyn.synthesis.results.result import Panel
from lmisyn.verify.claims.margins import read_ranges
from lmisyn.verify.documents.margins import DelayMargins, PhaseMargins

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TURN = 2 * np.pi
_GAINS_SHOWN = 1e3  # and its reciprocal


def panels(loop: LoopResponse, delay: DelayMargins, phase: PhaseMargins | None) -> list[Panel]:
    """With more than two loops, the regions are the slices through the first two."""
    found, delays = [], np.zeros(loop.channels)
    boundary = Boundary(loop.only(0, 1)) if loop.channels > 1 else None
    if delay.box:
        box = read_ranges(delay.box.certified or delay.box.ranges, loop.channels)
        delays = np.where(np.isfinite(box[:, 1]), box[:, 1], box[:, 0])
        if boundary:
            found.append(_delay_region(boundary, box[:2], bool(delay.box.certified)))
    if not boundary:
        found.append(_loop_gain(loop))
    elif phase:
        size, points = phase.certified or phase.common or 0, (boundary.lags + np.pi) % _TURN - np.pi
        square, view = np.array([[-size, size]] * 2), np.array([[-np.pi, np.pi]] * 2)
        both = np.vstack([points, -points])
        found.append(_region("Phase", both, square, view, bool(phase.certified)))
    if delay.common:
        delays[:] = delay.common.exact or 0.0
    if loop.retarded:
        with suppress(Unresolved):
            title = f"Rightmost roots at delays {', '.join(f'{L:.4g}' for L in delays)}"
            found.append(poles_panel(rightmost_roots(loop, delays), title=title))
    return found


def _delay_region(boundary: Boundary, box: Matrix, proved: bool) -> Panel:
    finite = box[:, 1][np.isfinite(box[:, 1])].max(initial=0) or 1.0
    tops = 2 * np.where(np.isfinite(box[:, 1]) & (box[:, 1] > 0), box[:, 1], finite)
    aliases = _TURN * np.array(list(np.ndindex(4, 4)))[:, None]
    points = (boundary.lags % _TURN + aliases) / boundary.frequencies[:, None]
    view = np.column_stack([np.zeros(2), tops])
    return _region("Delay", points.reshape(-1, 2), np.minimum(box, tops[:, None]), view, proved)


def _region(what: str, points: Matrix, box: Matrix, view: Matrix, proved: bool) -> Panel:
    def draw(axes: "Axes") -> None:
        axes.plot(*points.T, ".", color="tab:red", markersize=3, label="root on the axis")
        label = "certified" if proved else "measured stable"
        axes.fill_between(box[0], *box[1], color="tab:green", alpha=0.3, label=label)
        axes.set(xlim=view[0], ylim=view[1], xlabel="loop 1", ylabel="loop 2")

    return Panel(f"{what} region", draw)


def _loop_gain(loop: LoopResponse) -> Panel:
    def draw(axes: "Axes") -> None:
        values = np.linalg.eigvals(loop.response(loop.frequencies))
        with np.errstate(divide="ignore"):
            axes.loglog(loop.frequencies, np.sort(np.abs(values) / np.abs(1 + values)))
        axes.axhline(1, color="grey", linewidth=1)
        axes.set(xlabel="frequency", ylabel="gain", ylim=(1 / _GAINS_SHOWN, _GAINS_SHOWN))

    return Panel("Loop gain", draw)
