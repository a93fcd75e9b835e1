"""The drivers. Each takes a problem and a run, offers candidates, and never declares success."""

from collections.abc import Callable
from importlib import import_module

from lmisyn.problems.controllers.problem import Problem

from .run import Run

# Each is a module here that offers ``search``.
DRIVERS = ("auto", "ilmi", "ccl", "ccp", "slack")


def driver(name: str) -> Callable[[Problem, Run], None]:
    search: Callable[[Problem, Run], None] = import_module(f".{name}", __name__).search
    return search
