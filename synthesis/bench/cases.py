"""One case of a bench, and its measurement in a process of its own."""

import hashlib
import json
import os
import platform
import sys
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, fields
from functools import cache, cached_property, partial
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from lmisyn import __version__
from lmisyn.problems.errors import InputError
from lmisyn.synthesis.design import design

from .isolation import Launcher

Record = dict[str, Any]

_PACKAGES = ("numpy", "scipy", "python-flint", "picos")
_TINY = {"A": 1, "B1": 1, "B2": 1, "C1": [[1], [0]], "C2": 1, "D12": [[0], [1]]}


@dataclass(frozen=True)
class Case:
    """One call of ``design``. ``settings`` are the options that all cases share."""

    plant: str
    objective: str
    method: str
    solver: str
    seed: int
    data: Mapping[str, Any] | None
    settings: Mapping[str, Any]

    @cached_property
    def key(self) -> str:
        """Differs whenever the plant's numbers, an option or the release does."""
        parts = [__version__, *(getattr(self, part.name) for part in fields(self))]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def new_launcher() -> Launcher:
    return Launcher(partial(_warm_up, "hinf", "auto", "cvxopt"))


def measure(case: Case, launcher: Launcher | None = None) -> Record:
    """The record of one case, however it ends. A cluster's worker brings no ``launcher``."""
    if launcher is None:
        with closing(new_launcher()) as own:
            return measure(case, own)
    outcome, value = launcher.call(partial(_timed, case), case.settings["hard_limit"])
    record = value if outcome == "done" else {"outcome": outcome, "message": value}
    return {**record, "environment": _environment(case.solver)}


def _timed(case: Case) -> Record:
    _warm_up(case.objective, case.method, case.solver)
    options = {k: v for k, v in case.settings.items() if k != "hard_limit"}
    options |= {"method": case.method, "solver": case.solver, "seed": case.seed}
    cpu = time.process_time()
    wall = time.monotonic()
    try:
        result = design(case.data, case.objective, **options)
    except InputError as error:
        return {"outcome": "refused", "message": str(error)}
    return {
        "outcome": "done",
        "seconds": time.monotonic() - wall,
        "cpu_seconds": time.process_time() - cpu,
        "peak_megabytes": _peak_megabytes(),
        "message": " ".join(result.notes) or None,
        "design": result.to_dict(),
    }


def _warm_up(objective: str, method: str, solver: str) -> None:
    """Load and compile what the case will use, so that its clock counts only the design."""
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
