"""The checks of a design that run in floating point."""

from .checks import QUANTITIES, clearly_below, requirement_checks
from .direct_path import direct_path_checks
from .figures import figure_checks
from .measure import Measurement, worst
from .schur import schur_checks

__all__ = [
    "QUANTITIES",
    "Measurement",
    "clearly_below",
    "direct_path_checks",
    "figure_checks",
    "requirement_checks",
    "schur_checks",
    "worst",
]
