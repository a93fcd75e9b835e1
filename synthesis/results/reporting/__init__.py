"""One self-contained HTML page for any result."""

from .page import report

__all__ = ["report"]
