"""PID and two-gain laws for noisy sampled plants, after Saab (2016) and Saab et al. (2020)."""

from lmisyn.iterative.recipes.stochastic.laws import AssumptionWarning, Law, RecursiveLaw, Stepper
from lmisyn.iterative.recipes.stochastic.noisy_loop import Prediction, Simulation

from .conversion import from_pid, to_pid
from .laws import model_free, stochastic_pid, suboptimal_pid, two_gain, two_gain_output
from .result import SampledLaw
from .simulation import NonlinearPlant, predict, simulate

__all__ = [
    "AssumptionWarning",
    "Law",
    "NonlinearPlant",
    "Prediction",
    "RecursiveLaw",
    "SampledLaw",
    "Simulation",
    "Stepper",
    "from_pid",
    "model_free",
    "predict",
    "simulate",
    "stochastic_pid",
    "suboptimal_pid",
    "to_pid",
    "two_gain",
    "two_gain_output",
]
