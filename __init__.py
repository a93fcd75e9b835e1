"""Static-output-feedback and multivariable PID design, with proofs that anyone can check.

Names load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "InputError": "problems.errors",
    "Plant": "problems.models.plant",
    "load_plant": "problems.io",
    "TransferMatrix": "problems.models.transfer",
    "DelaySystem": "problems.models.delay_system",
    "Lure": "problems.models.lure",
    "mixed_sensitivity": "problems.models.mixed_sensitivity",
    "Template": "problems.templates",
    "Inequality": "problems.templates",
    "Hinf": "problems.templates",
    "H2": "problems.templates",
    "Peak": "problems.templates",
    "Poles": "problems.templates",
    "Controller": "synthesis.results.controller",
    "LinearSystem": "synthesis.results.controller",
    "Status": "verify.verdict",
    "Result": "synthesis.results.result",
    "load": "synthesis.results.stored",
    "check": "synthesis.results.stored",
    "design": "synthesis.design",
    "admissibility": "synthesis.design",
    "synchronise": "synthesis.design.synchronisation",
    "ranges": "synthesis.analysis.ranges",
    "margins": "synthesis.analysis.margins",
    "tune": "synthesis.tuning",
    "pair": "synthesis.analysis.pairing",
    "identify": "synthesis.analysis.identification",
    "bench": "synthesis.bench",
    "report": "synthesis.results.reporting",
}
_MODULES = {"catalogue": "problems.io.catalogue", "stochastic": "synthesis.tuning.stochastic"}
_SUBPACKAGES = ("problems", "iterative", "verify", "synthesis")

__all__ = sorted([*_HOMES, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES or name in _MODULES:
        return import_module(f".{_MODULES.get(name, name)}", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module 'lmisyn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES]
