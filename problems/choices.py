"""The tables of requirements and of controller structures.

They name their classes instead of importing them, so that ``--help`` loads no numerics.
"""

from importlib import import_module
from typing import Any

# A norm's name, as an objective, a limit and a claim, and its template.
NORMS = {
    "hinf": "templates.hinf.Hinf",
    "h2": "templates.h2.H2",
    "peak": "templates.peak.Peak",
    "energy-to-peak": "templates.energy_to_peak.EnergyToPeak",
}
OBJECTIVES = ("stabilize", "decay", *NORMS)

# A structure, and the values of ``controller`` that may mean it. The first to accept is taken.
STRUCTURES = {
    "controllers.structure.FixedOrder": ("static",),
    "controllers.structure.Static": ("static", "p"),
    "controllers.tuned_filter.TunedFilterPid": ("pd", "pid"),
    "controllers.pid.Pid": ("pi", "pd", "pid"),
}
CONTROLLERS = tuple(dict.fromkeys(name for names in STRUCTURES.values() for name in names))


def named_class(path: str) -> Any:
    """The class that a table names."""
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"{__package__}.{module}"), name)
