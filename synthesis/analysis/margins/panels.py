"""Plots of the stability boundary with the certified box, and of the root spectrum."""

from contextlib import suppress
from typing import Any

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.synthesis.results.controller.panels import poles_panel
from lmisyn.synthesis.results.result import Panel
from lmisyn.verify.documents.fields import Document
from lmisyn.verify.documents.margins_loop import read_ranges
from lmisyn.verify.numeric.delays.boundary import Boundary
from lmisyn.verify.numeric.delays.loop import Loop, StateSpaceLoop
from lmisyn.verify.numeric.delays.roots import Unresolved, rightmost_roots

_TURN = 2 * np.pi


def panels(loop: Loop, document: Document) -> list[Panel]:
    """With more than two loops, the regions are the slices through the first two."""
    delay, phase, found = document["delay"], document.get("phase"), []
    entry, box = delay.get("box") or {}, None
    if entry:
        box = read_ranges(entry.get("certified") or entry["ranges"], "box", loop.channels)
    if loop.channels > 1:
        boundary = Boundary(loop.only(0, 1))
        if box is not None:
            found.append(_delay_region(boundary, box[:2], bool(entry.get("certified"))))
        if phase:
            size = phase.get("certified") or phase["common"]
            points = (boundary.lags + np.pi) % _TURN - np.pi
            square, view = np.array([[-size, size]] * 2), np.array([[-np.pi, np.pi]] * 2)
            both = np.vstack([points, -points])
            found.append(_region("Phase", both, square, view, bool(phase.get("certified"))))
    else:
        found.append(_loop_gain(loop))
    common = delay.get("common") or {}
    delays = np.full(loop.channels, common.get("exact") or 0.0)
    if not common and box is not None:
        delays = np.where(np.isfinite(box[:, 1]), box[:, 1], box[:, 0])
    if isinstance(loop, StateSpaceLoop) and loop.retarded:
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
    def draw(axes: Any) -> None:
        axes.plot(*points.T, ".", color="tab:red", markersize=3, label="root on the axis")
        label = "certified" if proved else "measured stable"
        axes.fill_between(box[0], *box[1], color="tab:green", alpha=0.3, label=label)
        axes.set(xlim=view[0], ylim=view[1], xlabel="loop 1", ylabel="loop 2")
        axes.legend()

    return Panel(f"{what} region", draw)


def _loop_gain(loop: Loop) -> Panel:
    def draw(axes: Any) -> None:
        values = np.linalg.eigvals(loop.response(loop.frequencies))
        gains = np.abs(values) / np.maximum(np.abs(1 + values), 1e-12)
        axes.loglog(loop.frequencies, np.maximum(np.sort(gains), 1e-12))
        axes.axhline(1, color="grey", linewidth=1)
        axes.set(xlabel="frequency", ylabel="gain", ylim=(1e-3, 1e3))

    return Panel("Loop gain", draw)
