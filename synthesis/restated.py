"""The former home of ``hidden_mode``."""

from .design.unity_feedback import hidden_mode

__all__ = ["hidden_mode"]
