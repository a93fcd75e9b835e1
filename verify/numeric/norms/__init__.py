"""System norms in floating point. Each is infinite for an unstable system."""

from .h2 import h2_norm
from .hinf import HinfNorm, hinf_norm
from .peak import peak_norm
from .system import System

__all__ = ["HinfNorm", "System", "h2_norm", "hinf_norm", "peak_norm"]
