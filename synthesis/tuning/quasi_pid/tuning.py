"""Design a P·quasi-I·D controller by Shimizu and Tamura's procedures."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.recipes.quasi_pid.high_gain import HighGainFamily
from lmisyn.iterative.recipes.quasi_pid.set_point import equilibrium
from lmisyn.iterative.recipes.quasi_pid.zero_dynamics import NotApplicable, Target, ZeroDynamics
from lmisyn.iterative.sdp.solver import Solver, SolverName
from lmisyn.problems.arrays import MAX_MAGNITUDE, Matrix, as_matrix, per_channel
from lmisyn.problems.conditions import as_covariance
from lmisyn.problems.errors import InputError, choice, integer, number
from lmisyn.problems.io.plants import PlantLike, load_strictly_proper
from lmisyn.problems.models.plant import Plant
from lmisyn.synthesis.design import design
from lmisyn.synthesis.design.unity_feedback import find_hidden_mode
from lmisyn.synthesis.results.result import rounded_up
from lmisyn.verify import Status
from lmisyn.verify.documents.fields import SIGN

from .result import QuasiPid

# The procedures that can honour each way of choosing the zero dynamics.
_SERVED_BY = {
    "state_gain": ("I",),
    "output_gain": ("II",),
    "poles": ("I", "II"),
    "weights": ("I", "II"),
    "nothing": ("I", "II", "lmi"),
}
_SEARCH_SHARE, _PROOF_SECONDS = 0.8, 10
_CONJUGATE = 1e-9  # the relative difference up to which two poles are a pair

_NO_INTEGRATOR = "z leaks, so a constant load leaves an offset; set points need the manual reset m"
_NO_FILTER = (
    "I + Kd C B has an eigenvalue in the left half-plane, so the loop is stable only with an ideal "
    "derivative: a fast filter on it would destabilise the loop"
)


def tune_quasi_pid(
    plant: PlantLike,
    *,
    procedure: Literal["auto", "I", "II", "lmi"] = "auto",
    gamma: ArrayLike | None = None,
    set_point: ArrayLike | None = None,
    poles: ArrayLike | None = None,
    state_weight: ArrayLike | None = None,
    input_weight: ArrayLike | None = None,
    state_gain: ArrayLike | None = None,
    output_gain: ArrayLike | None = None,
    integral: ArrayLike | None = None,
    solver: SolverName = "cvxopt",
    time_limit: float = 60.0,
    seed: int = 0,
) -> QuasiPid:
    """A certified controller u = Kp e + Ki z + Kd e' + m, z' = e − D z, e = r − y.

    Args:
        plant: A continuous plant with y = C x, stable or not.
        procedure: How to stabilise the zero dynamics: "I" (state feedback), "II" (eigenvalue
            assignment by output feedback), "lmi" (the LMI drivers), or "auto" for the first of
            these that works.
        gamma: The diagonal of Γ, or one number for all of it. By default a modest value at which
            the loop decays at least 80 % as fast as the zero dynamics.
        set_point: An output r for which to find the manual reset m.
        poles: The poles of the zero dynamics. By default those of the optimal state feedback.
        state_weight: Q of that optimal feedback, by default the identity.
        input_weight: R of that optimal feedback, by default the identity.
        state_gain: K_η for Procedure I, in place of the optimal feedback.
        output_gain: F_η for Procedure II, in place of eigenvalue assignment.
        integral: H_I D'⁻¹, the share of the steady-state gain that acts through z. By default half.
        solver: The SDP solver for the LMI drivers.
        time_limit: The budget in seconds.
        seed: The seed for eigenvalue assignment and the LMI drivers.
    """
    plant = load_strictly_proper(plant)
    if plant.dt is not None:
        raise InputError("quasi-pid needs a continuous plant; stochastic-pid suits a sampled one")
    budget = Budget(number("time_limit", time_limit, above=0))
    n, r, m = plant.states, plant.ncon, plant.nmeas
    weights = input_weight if state_weight is None else state_weight
    ways = {
        "poles": poles,
        "weights": weights,
        "state_gain": state_gain,
        "output_gain": output_gain,
    }
    given = [name for name, value in ways.items() if value is not None] or ["nothing"]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each choose the zero dynamics; give one")
    target = Target(
        plant,
        None if poles is None else _as_poles(poles, n),
        as_covariance("state_weight", 1 if state_weight is None else state_weight, n),
        as_covariance("input_weight", 1 if input_weight is None else input_weight, r, True),
        _optional_matrix("state_gain", state_gain, (r, n)),
        _optional_matrix("output_gain", output_gain, (r, 2 * m)),
        integer("seed", seed),
    )
    served = _SERVED_BY[given[0]]
    if choice("procedure", procedure, ("auto", "I", "II", "lmi")) not in ("auto", *served):
        raise InputError(f"procedure {procedure} cannot use {given[0]}")
    diagonal = None if gamma is None else per_channel("gamma", gamma, m)
    if diagonal is not None and diagonal.min() <= 0:
        raise InputError("gamma must be above 0")
    H, backend = _optional_matrix("integral", integral, (r, m)), Solver(solver)
    point = None if set_point is None else equilibrium(plant, set_point)._asdict()
    contents: dict[str, object] = {"plant": plant.to_dict(), **plant.remarks}
    if (hidden := find_hidden_mode(plant.to_dict())) and hidden.proof:
        return QuasiPid._without_controller(contents, [])

    procedures = {"I": target.by_state_feedback, "II": target.by_output_feedback}
    failures: list[str] = []
    second_best = None
    for name in served if procedure == "auto" else (procedure,):
        try:
            zeros = _by_lmi(plant, solver, budget, seed) if name == "lmi" else procedures[name]()
        except NotApplicable as reason:
            failures.append(f"procedure {name}: {reason}")
            continue
        family = HighGainFamily(zeros, zeros.K_bar / 2 if H is None else H)
        least = family.smallest_gamma(budget)
        chosen = np.full(m, family.good_gamma(least or 0.0)) if diagonal is None else diagonal
        built = {"procedure": name, "gamma": chosen, "smallest_gamma": least, "integral": family.H}
        built["zero_dynamics_poles"] = np.sort_complex(zeros.poles)
        if (decay := family.decay(chosen)) <= 0:
            advice = "" if least is None else f"; every gamma above {rounded_up(least):.6g} should"
            failures.append(f"procedure {name}: this gamma does not stabilise the loop{advice}")
            contents["construction"] = built
            break
        found = {
            "controller": {"type": "quasi-pid", "sign": SIGN, **family.gains(chosen)},
            "construction": built,
            "set_point": point,
            "achieved": -decay,
            "notes": [*failures, _NO_INTEGRATOR, *[_NO_FILTER] * (not zeros.tolerates_filter)],
        }
        proving = Budget(max(budget.remaining, _PROOF_SECONDS))
        result = QuasiPid._with_proof(contents | found, backend, proving)
        if result.status == Status.CERTIFIED and zeros.tolerates_filter:
            return result
        if result.ok and (second_best is None or second_best.status != Status.CERTIFIED):
            second_best = result
        fault = "cannot be proved stable" if zeros.tolerates_filter else "tolerates no filter"
        failures.append(f"procedure {name}: its controller {fault}")
    return second_best or QuasiPid._without_controller(contents, failures)


def _by_lmi(plant: Plant, solver: SolverName, budget: Budget, seed: int) -> ZeroDynamics:
    """The zero dynamics are the plant under an ideal PD controller, so design one."""
    if budget.spent:
        raise NotApplicable("the time limit was reached")
    seconds = _SEARCH_SHARE * budget.remaining
    found = design(
        plant, "stabilize", controller="pd", solver=solver, time_limit=seconds, seed=seed
    )
    if not found.ok:
        raise NotApplicable("the LMI drivers found no stabilising gains")
    gains = found.to_dict()["controller"]
    return ZeroDynamics(plant, -np.array(gains["Kp"]), -np.array(gains["Kd"]))


def _optional_matrix(name: str, value: ArrayLike | None, shape: tuple[int, int]) -> Matrix | None:
    if value is None:
        return None
    if (M := as_matrix(name, value)).shape != shape:
        raise InputError(f"{name} must be {shape[0]} x {shape[1]}, not {len(M)} x {M.shape[1]}")
    return M


def _as_poles(value: ArrayLike, count: int) -> Matrix:
    try:
        poles = np.sort_complex(np.ravel(value).astype(complex))
    except (TypeError, ValueError) as error:
        raise InputError(f"poles must be complex numbers, not {value!r:.60}") from error
    if len(poles) != count:
        raise InputError(f"poles must hold {count} values, one for each state, not {len(poles)}")
    if not np.all((poles.real < -1 / MAX_MAGNITUDE) & (np.abs(poles) < MAX_MAGNITUDE)):
        raise InputError("poles must be finite and lie in the open left half-plane")
    if not np.allclose(poles, np.sort_complex(poles.conj()), rtol=_CONJUGATE, atol=0):
        raise InputError("complex poles must come in conjugate pairs")
    return poles
