"""Performance profiles, after Dolan and Moré (2002): how often is each contender near the best?"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lmisyn.problems.errors import choice, require
from lmisyn.synthesis.results.output import PathLike
from lmisyn.synthesis.results.result import plot_label
from lmisyn.verify.claims.bench.standings import ABSOLUTE, seconds_to_reach
from lmisyn.verify.documents.bench import LMI, Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Ratios = dict[str, list[float]]

TICK = 1e-3  # seconds; shorter times are noise
_STYLES = ("-", "--", "-.", ":")


def contender(row: Row) -> str:
    return f"{row.method}/{row.solver}"


def value_ratios(rows: Sequence[Row]) -> Ratios:
    """Each norm over the least that anyone found for its problem, the reference included."""
    costs = []
    for problem in _problems(rows):
        if problem[0].objective not in ("stabilize", "decay", LMI):
            values = {contender(row): row.achieved for row in problem}
            values |= {name: rival.value for name, rival in problem[0].rivals.items()}
            if problem[0].reference is not None:
                values["reference"] = problem[0].reference
            costs.append(
                {n: None if v is None else max(v, 0) + ABSOLUTE for n, v in values.items()}
            )
    return _ratios(costs)


def time_ratios(rows: Sequence[Row]) -> Ratios:
    """Each time to come within 1 % of the best contender, over the shortest such time."""
    costs = []
    for problem in _problems(rows):
        best = min((r.achieved for r in problem if r.achieved is not None), default=None)
        times = {contender(row): _seconds(row, best) for row in problem}
        costs.append({n: None if t is None else max(t, TICK) for n, t in times.items()})
    return _ratios(costs)


def _seconds(row: Row, best: float | None) -> float | None:
    if row.objective == "stabilize":  # any stable loop will do
        return None if row.achieved is None else row.seconds
    return seconds_to_reach(row, best)


def _problems(rows: Sequence[Row]) -> list[list[Row]]:
    problems = defaultdict(list)
    for row in rows:
        if row.outcome != "refused":
            problems[row.plant, row.objective, row.seed].append(row)
    return list(problems.values())


def _ratios(costs: Sequence[Mapping[str, float | None]]) -> Ratios:
    """A failure has an infinite ratio."""
    ratios: Ratios = {name: [] for problem in costs for name in problem}
    for problem in costs:
        least = min((cost for cost in problem.values() if cost is not None), default=math.inf)
        for name, found in ratios.items():
            cost = problem.get(name)
            found.append(math.inf if cost is None else cost / least)
    return ratios


def draw(ratios: Ratios, label: str, widest: float, axes: "Axes") -> None:
    """One staircase for each contender, up to the factor ``widest`` at most."""
    finite = [r for found in ratios.values() for r in found if math.isfinite(r)]
    end = min(widest, 1.05 * max(finite, default=1.0))
    for index, (name, found) in enumerate(ratios.items()):
        factors = np.array([1.0, *sorted(r for r in found if r < end), end])
        shares = np.searchsorted(np.sort(found), factors, side="right") / len(found)
        style = _STYLES[index % len(_STYLES)]
        axes.step(factors, shares, style, where="post", label=plot_label(name))
    axes.set(xlim=(1, end), ylim=(0, 1.02), xscale="log" if end > 10 else "linear")
    axes.set(xlabel=label, ylabel="share of problems")
    if ratios:
        axes.legend(fontsize="small", loc="lower right")


def image_format(path: PathLike) -> str:
    """The format that the file's name asks for. Fails if it could not be drawn."""
    require("matplotlib", "plot")
    return choice("image format", Path(path).suffix.lower()[1:], ("png", "svg", "pdf"))
