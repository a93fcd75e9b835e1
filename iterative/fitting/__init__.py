"""Transfer matrices with delays from plant tests (Wang, Ye, Cai and Hang, chapter 9)."""

from .estimate import MAX_DRIFT, Estimate, Row, Settings, estimate

__all__ = ["MAX_DRIFT", "Estimate", "Row", "Settings", "estimate"]
