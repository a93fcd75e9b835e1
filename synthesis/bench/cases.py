"""One case of a bench, and its measurement in a process of its own."""

import hashlib
import json
import os
import platform
import sys
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cache, cached_property, partial
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from msgspec.structs import asdict, replace

from lmisyn import __version__
from lmisyn.problems.errors import InputError
from lmisyn.problems.io.lmi.sources import ReadProblem
from lmisyn.synthesis.analysis.lmi import solve
from lmisyn.synthesis.design import design
from lmisyn.synthesis.results.result import Result
from lmisyn.verify.documents.bench import AXES, LMI, Outcome, Settings
from lmisyn.verify.documents.schema import Part

from .isolation import Launcher
from .plants import Entry

_PACKAGES = ("numpy", "scipy", "python-flint", "picos")
_TINY = {"A": 1, "B1": 1, "B2": 1, "C1": [[1], [0]], "C2": 1, "D12": [[0], [1]]}
_ONE = {"variable": [1], "value": [1.0]}
_BLOCK = {"name": "x", "type": "definite", "size": 1, "row": [0], "column": [0], **_ONE}
_TINY_LMI = {
    "source": "sdpa",
    "size": 1,
    "objective": {"sense": "min", **_ONE},
    "constraints": [_BLOCK],
}


@dataclass(frozen=True)
class Case:
    """One call of ``design`` or ``solve``. ``settings`` are the options that all cases share."""

    entry: Entry
    settings: Settings
    plant: str
    objective: str
    method: str
    solver: str
    seed: int

    @cached_property
    def key(self) -> str:
        """Differs whenever the plant's numbers, an option or the release does."""
        parts = [
            __version__,
            *(getattr(self, n) for n in AXES),
            self.entry.data,
            asdict(self.settings),
        ]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


class Record(Part, frozen=True):
    """How a case ended and what it cost, as the journal holds it."""

    outcome: Outcome
    message: str | None = None
    seconds: float | None = None
    cpu_seconds: float | None = None
    peak_megabytes: float | None = None
    design: dict[str, Any] | None = None
    environment: dict[str, str] | None = None


def new_launcher() -> Launcher:
    return Launcher(partial(_warm_up, "hinf", "auto", "cvxopt"))


def measure(case: Case, launcher: Launcher | None = None) -> Record:
    """The record of one case, however it ends. A cluster's worker brings no ``launcher``."""
    if launcher is None:
        with closing(new_launcher()) as own:
            return measure(case, own)
    outcome, value = launcher.call(partial(_timed, case), case.settings.hard_limit)
    record: Record = value if outcome == "done" else Record(outcome, message=value)
    return replace(record, environment=_environment(case.solver))


def _timed(case: Case) -> Record:
    _warm_up(case.objective, case.method, case.solver)
    options = {k: v for k, v in asdict(case.settings).items() if k != "hard_limit"}
    options |= {"method": case.method, "solver": case.solver, "seed": case.seed}
    cpu = time.process_time()
    wall = time.monotonic()
    try:
        if case.entry.is_lmi:
            chosen = {name: options[name] for name in ("solver", "time_limit")}
            result: Result = solve(ReadProblem(case.entry.data or {}), **chosen)  # type: ignore[arg-type]
        else:
            result = design(case.entry.data or {}, case.objective, **options)
    except InputError as error:
        return Record("refused", str(error))
    costs = time.monotonic() - wall, time.process_time() - cpu, _peak_megabytes()
    return Record("done", " ".join(result.notes) or None, *costs, result.to_dict())


def _warm_up(objective: str, method: Any, solver: Any) -> None:
    """Load and compile what the case will use, so that its clock counts only the design."""
    if objective == LMI:
        solve(ReadProblem(_TINY_LMI), solver=solver)  # type: ignore[arg-type]
        return
    with suppress(InputError):
        design(_TINY, objective, method=method, solver=solver, max_iterations=2)


def _peak_megabytes() -> float | None:
    if sys.platform == "win32":
        return None
    import resource

    unit = 2**20 if sys.platform == "darwin" else 2**10
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit, 1)


@cache
def _environment(solver: str) -> dict[str, str]:
    """Where a case ran: the rows of a cluster or of a resumed run may differ in it."""
    found = {"lmisyn": __version__, "python": platform.python_version()}
    for package in (*_PACKAGES, solver):
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found | {"machine": f"{platform.platform()}, {os.cpu_count()} cores"}
