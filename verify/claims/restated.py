"""The former home of ``check_without_controller``."""

from .unity_feedback import check_without_controller

__all__ = ["check_without_controller"]
