"""The one door to every tuning method."""

import inspect
from importlib import import_module
from typing import Any

from lmisyn.problems.errors import InputError, choice, suggestion
from lmisyn.synthesis.results.result import Result

_METHODS = {
    "lmi": ("lmi", "tune_lmi"),
    "dri-simc": ("multiloop", "tune_dri_simc"),
    "dri-imc": ("multiloop", "tune_dri_imc"),
    "dominant-pole": ("dominant_pole", "tune_dominant_pole"),
    "quasi-pid": ("quasi_pid.tuning", "tune_quasi_pid"),
    "stochastic-pid": ("stochastic.tuning", "tune_stochastic_pid"),
    "suboptimal-pid": ("stochastic.tuning", "tune_suboptimal_pid"),
    "two-gain": ("stochastic.tuning", "tune_two_gain"),
    "two-gain-output": ("stochastic.tuning", "tune_two_gain_output"),
    "model-free": ("stochastic.tuning", "tune_model_free"),
}


def tune(plant: Any, *, method: str = "lmi", **options: Any) -> Result:
    """Tune a PID for ``u = K (r - y)`` and verify it, with any delays exact.

    Args:
        plant: A transfer matrix or a state-space plant, from any source that ``load_plant`` takes.
        method: One of

            - ``lmi``: the most integral action, or the least IAE, within limits on S, T and CS;
            - ``dri-simc``, ``dri-imc``: one PID a loop, detuned for the loops' interaction;
            - ``dominant-pole``: a placed pair of poles, behind a decoupler if there are many loops;
            - ``quasi-pid``: a PID with a leaky integral, for state-space plants;
            - ``stochastic-pid``, ``suboptimal-pid``, ``two-gain``, ``two-gain-output``,
              ``model-free``: sampled laws for noisy measurements.
        options: Those of the method; any other is refused.

            - ``lmi``: ``objective``, ``controller``, ``diagonal``, ``pairing``, ``tau``,
              ``max_sensitivity``, ``max_complementary``, ``max_control``, ``solver``,
              ``time_limit``, ``seed``;
            - ``dri-simc``, ``dri-imc``: ``pairing``, ``closed_loop_time``, ``tau``;
            - ``dominant-pole``: ``form``, ``damping``, ``settling_time``, ``poles``, ``dominance``,
              ``kp``, ``pairing``, ``tau``.

            ``lmisyn tune --help`` explains every method's options.

    Returns:
        A ``Tuning`` for the first four methods, otherwise the method's own kind of result.

    >>> tune("vinante_luyben", method="dri-simc").controller.Kp.diagonal().round(4)
    array([-1.5909,  2.2817])
    """
    module, name = _METHODS[choice("method", method, _METHODS)]
    run = getattr(import_module(f".{module}", __package__), name)
    known = dict(list(inspect.signature(run).parameters.items())[1:])
    for option in options:
        if option not in known:
            raise InputError(f"method {method} has no option {option}; {suggestion(option, known)}")
    for option, parameter in known.items():
        if parameter.default is parameter.empty and option not in options:
            raise InputError(f"method {method} needs the option {option}")
    result: Result = run(plant, **options)
    return result
