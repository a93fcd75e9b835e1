"""Logs of plant tests, from files as people save them or from arrays."""

from lmisyn.problems.models.log import Log

from .loading import LogLike, load_log

__all__ = ["Log", "LogLike", "load_log"]
