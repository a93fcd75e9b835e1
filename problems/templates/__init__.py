"""Requirements as matrix inequalities."""

from .admissible import Admissible
from .base import Inequality, Template
from .h2 import H2
from .hinf import Hinf
from .peak import Peak
from .poles import Poles

__all__ = ["Admissible", "H2", "Hinf", "Inequality", "Peak", "Poles", "Template"]
