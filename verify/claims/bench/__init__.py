"""Recheck the rows of a bench against the designs that it holds."""

from .figures import ABSOLUTE, derived_fields, seconds_to_reach
from .judge import AXES, OBJECTIVES, check, planned_cases, whole_design

__all__ = [
    "ABSOLUTE",
    "AXES",
    "OBJECTIVES",
    "check",
    "derived_fields",
    "planned_cases",
    "seconds_to_reach",
    "whole_design",
]
