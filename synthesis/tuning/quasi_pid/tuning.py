"""Design a P·quasi-I·D controller by Shimizu and Tamura's procedures."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from lmisyn.iterative.budget import Budget, OutOfTime
from lmisyn.iterative.recipes.quasi_pid import zero_dynamics as step
from lmisyn.iterative.recipes.quasi_pid.high_gain import HighGainFamily
from lmisyn.iterative.recipes.quasi_pid.set_point import equilibrium
from lmisyn.iterative.recipes.quasi_pid.zero_dynamics import NotApplicable, ZeroDynamics
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.arrays import Matrix, as_matrix
from lmisyn.problems.conditions import as_covariance, per_channel, strictly_proper
from lmisyn.problems.errors import InputError, choice, integer, number
from lmisyn.problems.models.plant import Plant
from lmisyn.synthesis.design.unity_feedback import hidden_mode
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
_PROOF_SECONDS = 10

_NO_INTEGRATOR = "z leaks, so a constant load leaves an offset; set points need the manual reset m"
_NO_FILTER = (
    "I + Kd C B has an eigenvalue in the left half-plane, so the loop is stable only with an ideal "
    "derivative: a fast filter on it would destabilise the loop"
)


def tune_quasi_pid(
    plant: Any,
    *,
    procedure: str = "auto",
    gamma: Any = None,
    set_point: Any = None,
    poles: Any = None,
    state_weight: Any = None,
    input_weight: Any = None,
    state_gain: Any = None,
    output_gain: Any = None,
    integral: Any = None,
    solver: str = "cvxopt",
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
    plant = strictly_proper(plant)
    if plant.dt is not None:
        raise InputError("quasi-pid needs a continuous plant; stochastic-pid suits a sampled one")
    budget = Budget(number("time_limit", time_limit, above=0))
    r, m = plant.ncon, plant.nmeas
    targets = _Targets(plant, poles, state_weight, input_weight, state_gain, output_gain)
    served = _SERVED_BY[targets.given]
    if choice("procedure", procedure, ("auto", "I", "II", "lmi")) not in ("auto", *served):
        raise InputError(f"procedure {procedure} cannot use {targets.given}")
    if gamma is not None and (gamma := per_channel("gamma", gamma, m)).min() <= 0:
        raise InputError("gamma must be above 0")
    H = _optional_matrix("integral", integral, (r, m))
    backend, seed = Solver(solver), integer("seed", seed)
    contents: dict[str, Any] = {"plant": plant.to_dict()}
    point = None if set_point is None else equilibrium(plant, set_point)._asdict()
    if (hidden_mode(contents["plant"]) or {}).get("proof"):
        return QuasiPid._without_controller(contents, [])

    routes: dict[str, Callable[[], ZeroDynamics]] = {
        "I": partial(targets.by_state_feedback, np.random.default_rng(seed)),
        "II": partial(targets.by_output_feedback, np.random.default_rng(seed)),
        "lmi": partial(_by_lmi, plant, solver, budget, seed),
    }
    tried = {name: routes[name] for name in served if procedure in ("auto", name)}
    failures: list[str] = []
    second_best = None
    for name, zeros in _stable_zero_dynamics(tried, failures):
        family = HighGainFamily(zeros, zeros.K_bar / 2 if H is None else H)
        design = _raise_gain(name, family, gamma, budget)
        built = design["construction"]
        if family.decay(built["gamma"]) <= 0:
            least = built["smallest_gamma"]
            advice = "" if least is None else f"; every gamma above {least:.6g} does"
            failures.append(f"procedure {name}: this gamma does not stabilise the loop{advice}")
            contents["construction"] = built
            break
        notes = [*failures, _NO_INTEGRATOR, *[_NO_FILTER] * (not zeros.tolerates_filter)]
        design = {**contents, **design, "set_point": point, "notes": notes}
        result = QuasiPid._with_proof(
            design, backend, Budget(max(budget.remaining, _PROOF_SECONDS))
        )
        if result.status == Status.CERTIFIED and zeros.tolerates_filter:
            return result
        if result.ok and (second_best is None or second_best.status != Status.CERTIFIED):
            second_best = result
        fault = "cannot be proved stable" if zeros.tolerates_filter else "tolerates no filter"
        failures.append(f"procedure {name}: its controller {fault}")
    return second_best or QuasiPid._without_controller(contents, failures)


class _Targets:
    """The user's choice of zero dynamics, checked, and the two procedures that serve it."""

    def __init__(self, plant: Plant, poles: Any, Q: Any, R: Any, K: Any, F: Any) -> None:
        n, r, m = plant.states, plant.ncon, plant.nmeas
        ways = {"poles": poles, "weights": R if Q is None else Q, "state_gain": K, "output_gain": F}
        given = [name for name, value in ways.items() if value is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each choose the zero dynamics; give one")
        self.plant, self.given = plant, given[0] if given else "nothing"
        self.poles = None if poles is None else _as_poles(poles, n)
        self.Q = as_covariance("state_weight", 1 if Q is None else Q, n)
        self.R = as_covariance("input_weight", 1 if R is None else R, r, definite=True)
        self.K = _optional_matrix("state_gain", K, (r, n))
        self.F = _optional_matrix("output_gain", F, (r, 2 * m))

    def by_state_feedback(self, random: np.random.Generator) -> ZeroDynamics:
        K = self.K
        if self.poles is not None:
            K = step.placing_state_gain(self.plant, self.poles, random)
        return step.from_state_gain(self.plant, self._optimal_gain() if K is None else K)

    def by_output_feedback(self, random: np.random.Generator) -> ZeroDynamics:
        if self.F is not None:
            return step.from_output_gain(self.plant, self.F)
        poles = self.poles
        if poles is None:
            poles = np.linalg.eigvals(self.plant.A - self.plant.B2 @ self._optimal_gain())
        return step.from_poles(self.plant, poles, random)

    def _optimal_gain(self) -> Matrix:
        return step.optimal_state_gain(self.plant, self.Q, self.R)


def _by_lmi(plant: Plant, solver: str, budget: Budget, seed: int) -> ZeroDynamics:
    """The zero dynamics are the plant under an ideal PD controller, so design one."""
    from lmisyn.synthesis.design import design

    if budget.spent:
        raise NotApplicable("the time limit was reached")
    options: dict[str, Any] = {"solver": solver, "time_limit": 0.8 * budget.remaining, "seed": seed}
    found = design(plant, objective="stabilize", controller="pd", **options)
    if not found.ok:
        raise NotApplicable("the LMI drivers found no stabilising gains")
    gains = found.to_dict()["controller"]
    return ZeroDynamics(plant, -np.array(gains["Kp"]), -np.array(gains["Kd"]))


def _stable_zero_dynamics(
    routes: Mapping[str, Callable[[], ZeroDynamics]], failures: list[str]
) -> Iterator[tuple[str, ZeroDynamics]]:
    """What each route finds, on demand. Why the others fail is added to ``failures``."""
    for name, route in routes.items():
        try:
            yield name, route()
        except NotApplicable as reason:
            failures.append(f"procedure {name}: {reason}")


def _raise_gain(
    procedure: str, family: HighGainFamily, gamma: Matrix | None, budget: Budget
) -> dict[str, Any]:
    """Step 4: the controller for ``gamma``, or for a good Γ, and how it was built."""
    try:
        smallest = family.smallest_gamma(budget)
    except OutOfTime:
        smallest = None
    if gamma is None:
        gamma = np.full(family.H.shape[1], family.good_gamma(smallest or 0.0))
    construction = {
        "procedure": procedure,
        "gamma": gamma,
        "smallest_gamma": smallest,
        "integral": family.H,
        "zero_dynamics_poles": np.sort_complex(family.zero_dynamics.poles),
    }
    controller = {"type": "quasi-pid", "sign": SIGN, **family.gains(gamma)}
    return {"controller": controller, "construction": construction}


def _optional_matrix(name: str, value: Any, shape: tuple[int, int]) -> Matrix | None:
    if value is None:
        return None
    if (M := as_matrix(name, value)).shape != shape:
        raise InputError(f"{name} must be {shape[0]} x {shape[1]}, not {len(M)} x {M.shape[1]}")
    return M


def _as_poles(value: Any, count: int) -> Matrix:
    try:
        poles = np.sort_complex(np.ravel(value).astype(complex))
    except (TypeError, ValueError) as error:
        raise InputError(f"poles must be complex numbers, not {value!r:.60}") from error
    if len(poles) != count:
        raise InputError(f"poles must hold {count} values, one for each state, not {len(poles)}")
    if not np.all((poles.real < -1e-100) & (np.abs(poles) < 1e100)):
        raise InputError("poles must be finite and lie in the open left half-plane")
    if not np.allclose(poles, np.sort_complex(poles.conj()), rtol=1e-9, atol=0):
        raise InputError("complex poles must come in conjugate pairs")
    return poles
