"""The sampled laws as methods of ``tune``: a constant plant in, certified final gains out."""

import warnings
from collections.abc import Callable
from functools import wraps

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.recipes.stochastic.constant_gains import radius, settled_covariance
from lmisyn.iterative.recipes.stochastic.laws import AssumptionWarning
from lmisyn.iterative.recipes.stochastic.rules import suggested_gain, suggested_gamma
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.problems.io.plants import PlantLike, load_sampled
from lmisyn.problems.models.noisy_plant import Noise, unmet_assumptions
from lmisyn.problems.models.plant import Plant
from lmisyn.verify.documents.fields import SIGN, Document

from .conversion import to_pid
from .laws import DRIFTS, RECURSIONS, model_free
from .result import SampledLaw

_PROOF_SECONDS = 60
_UNBOUNDED = "too few inputs follow a drifting reference, so the error's variance grows for ever"
_UNSURE = "two computations of the error covariance differ, so none is stated"


def tune_model_free(
    plant: PlantLike,
    *,
    dt: float | None = None,
    gain: ArrayLike | None = None,
    gamma: float | None = None,
    gain_decay: float = 0.0,
    gain_floor: float = 0.1,
    saturation: ArrayLike | None = None,
    measurement_noise: ArrayLike = 1.0,
    process_noise: ArrayLike = 0.0,
    input_noise: ArrayLike = 0.0,
    drift: ArrayLike = 0.0,
) -> SampledLaw:
    """Law (22) of Saab et al. (2020), with its final gain certified on ``plant``.

    Args:
        plant: A time-invariant plant.
        dt: The period at which to sample a continuous plant.
        gain: K. By default β (CB)⁺, with the β that gives the fastest loop at a gain margin of 2.
        gamma: γ. By default 1 + dt, at most 1.1.
        gain_decay: α in μ(k) = k^−α.
        gain_floor: The value at which μ stops falling.
        saturation: The largest |u|, for all inputs or for each.
        measurement_noise: The noise for which the error covariance is reported, as are
            ``process_noise``, ``input_noise`` and ``drift``. It does not affect the gains.
    """
    model = load_sampled(plant, dt)
    white = {"process_noise": process_noise, "input_noise": input_noise}
    noise = Noise(model.sizes, {"measurement_noise": measurement_noise, "drift": drift, **white})
    if model.varies or noise.varies:
        raise InputError("tuning needs a constant plant and constant noise; model_free needs none")
    sampled = model.first
    gamma = suggested_gamma(sampled.dt or 0) if gamma is None else gamma
    shape, shares = (
        (sampled.ncon, sampled.nmeas),
        {"gain_decay": gain_decay, "gain_floor": gain_floor},
    )
    K = np.zeros(shape) if gain is None else gain
    law = model_free(K, gamma=gamma, channels=shape[1], saturation=saturation, **shares)
    if law.shape[1:] != shape:
        raise InputError(f"gain must be a {shape[0]} x {shape[1]} matrix for this plant")
    if not law.floor:
        raise InputError("gain_floor must be above 0, or there is no constant gain to certify")

    K, gamma = -law.gains[1], float(gamma)
    unmet = unmet_assumptions(sampled, sampled.C2, "inputs")
    notes = [f"unmet assumption: {text}" for text in unmet.values()]
    if gain is None and (suggestion := suggested_gain(sampled, gamma, law.floor)):
        K = suggestion[0]
        notes.append(f"the gain K is {suggestion[1]}")
    if law.floor < 1 and radius(sampled, np.array([gamma * K, -K])) >= 1 and K.any():
        notes.append("the loop is unstable at the starting gain, so it diverges at first")
    contents = {
        "method": "model-free",
        "plant": sampled.to_dict(),
        **sampled.remarks,
        "noise": _present(noise),
        "law": {"gain": K, "gamma": gamma, **shares, "saturation": law.saturation},
        "notes": notes,
    }
    if gain is None and not K.any():
        return SampledLaw._without_controller(contents, ["no multiple of (CB)⁺ is stabilising"])
    return _certified(contents, sampled, law.floor * np.array([gamma * K, -K]))


def _tuner(method: str) -> Callable[..., SampledLaw]:
    """The method of ``tune`` for a recursion. It has the options of the law's own function."""
    make_law = RECURSIONS[method]

    @wraps(make_law)
    def tune(plant: PlantLike, **options: object) -> SampledLaw:
        with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
            law = make_law(plant, **options)
        settled = law.steady_state()
        given = {"state_matrix": law.state_matrix, "weight": law.weight}
        settings = {name: source(0) for name, source in given.items() if source}
        drift = DRIFTS[law.errors_of]
        defaults = [name for name in ("measurement_noise", drift) if options.get(name) is None]
        contents = {
            "method": method,
            "plant": law.model.first.to_dict(),
            **law.model.first.remarks,
            "noise": _present(law.noise),
            "law": {"initial_covariance": law.initial_covariance, **settings},
            "notes": law.unmet
            + [f"{name} was not given, so its default is used" for name in defaults],
        }
        if not law.noise.at(0)[drift].any() and law.errors_of == "inputs":
            reason = "without drift the gains decay to zero, so there is only the time-varying law"
            return SampledLaw._without_controller(contents, [reason])
        if settled is None:
            return SampledLaw._without_controller(contents, ["the recursion does not settle"])
        return _certified(contents, law.model.first, settled.gains, settled.error_covariance)

    return tune


tune_stochastic_pid = _tuner("stochastic-pid")
tune_suboptimal_pid = _tuner("suboptimal-pid")
tune_two_gain = _tuner("two-gain")
tune_two_gain_output = _tuner("two-gain-output")


def _present(noise: Noise) -> dict[str, Matrix]:
    """The sources of noise, without those that are zero and default to zero."""
    optional = ("process_noise", "input_noise")
    return {name: M for name, M in noise.at(0).items() if M.any() or name not in optional}


def _certified(
    contents: Document, plant: Plant, gains: Matrix, believed: Matrix | None = None
) -> SampledLaw:
    if (modulus := radius(plant, gains)) >= 1:
        reason = f"the final gains leave a closed-loop pole of modulus {modulus:.6g}"
        return SampledLaw._without_controller(contents, [reason])
    try:
        exact = settled_covariance(plant, gains, contents["noise"])
    except np.linalg.LinAlgError:
        return SampledLaw._without_controller(contents, ["the final gains leave a pole at 1"])
    Kp, Ki, Kd = to_pid(gains, plant.dt or 0.0)
    design = {
        **contents,
        "controller": {"type": "pid"[: len(gains)], "sign": SIGN, "Kp": Kp, "Ki": Ki, "Kd": Kd},
        "achieved": modulus,
        "error_covariance": exact,
        "believed_covariance": None if exact is None else believed,
        "notes": [*[_UNBOUNDED] * (exact is None), *contents["notes"]],
    }
    result = SampledLaw._with_proof(design, Solver(), Budget(_PROOF_SECONDS))
    if [check.name for check in result._parsed.checks if not check.passed] == ["error covariance"]:
        unsure = {"status": None, "error_covariance": None}
        result = SampledLaw._judged({**result._document, **unsure})._noting([_UNSURE])
    if result.ok:
        return result
    reason = f"the final gains fail the check {result._failures}"
    return SampledLaw._without_controller(contents, [reason])
