"""Shimizu and Tamura's P·quasi-I·D control."""

from lmisyn.iterative.recipes.quasi_pid.set_point import SetPoint

from .result import QuasiPid

__all__ = ["QuasiPid", "SetPoint"]
