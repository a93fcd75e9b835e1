"""Full-order and state-feedback designs against SLICOT, SciPy and optima in closed form."""

import json
from types import SimpleNamespace

import control
import numpy as np
import pytest
import scipy.linalg
import slycot
from hypothesis import given, settings
from hypothesis import strategies as st

import lmisyn
from lmisyn import H2, Hinf, Poles
from lmisyn.iterative.budget import Budget
from lmisyn.iterative.drivers.convex.lmis import common_lyapunov
from lmisyn.iterative.drivers.convex.plant import Partitioned
from lmisyn.iterative.drivers.convex.reduction import reductions
from lmisyn.iterative.drivers.convex.riccati import output_feedback, state_feedback
from lmisyn.iterative.sdp import Solver

NAMES = ("A", "B1", "B2", "C1", "C2", "D11", "D12", "D21")
SCALAR = {"A": 1, "B1": 1, "B2": 1, "C1": [[1], [0]], "D12": [[0], [1]], "C2": 1}
both_norms = pytest.mark.parametrize("objective", ["hinf", "h2"])
both_times = pytest.mark.parametrize("dt", [0, 1])
seeds = st.integers(0, 10**6)


def regular(seed, n=4, direct=0.0):
    rng = np.random.default_rng(seed)
    shapes = [(n, n), (n, 3), (n, 2), (3, n), (2, n), (3, 3), (3, 2), (2, 3)]
    plant = {name: rng.normal(size=shape) for name, shape in zip(NAMES, shapes, strict=True)}
    return plant | {"A": plant["A"] / np.sqrt(n), "D11": direct * plant["D11"]}


def measuring_state(G):
    return G | {"C2": np.eye(len(G["A"])), "D21": np.zeros(G["B1"].shape)}


def system(G, dt=0):
    D = np.block([[G["D11"], G["D12"]], [G["D21"], np.zeros((len(G["C2"]), 2))]])
    return control.ss(G["A"], np.hstack([G["B1"], G["B2"]]), np.vstack([G["C1"], G["C2"]]), D, dt)


def closed(G, K, dt=0):
    m = len(G["C2"])
    return system(G, dt).lft(control.ss(K[2:, m:], K[2:, :m], K[:2, m:], K[:2, :m], dt), 2, m)


def norm(loop, objective):
    assert (abs(loop.poles()) - 1 if loop.dt else loop.poles().real).max() < 0
    if objective == "hinf":
        return control.linfnorm(loop)[0]
    sizes = loop.nstates, loop.ninputs, loop.noutputs
    return slycot.ab13bd("D" if loop.dt else "C", "H", *sizes, loop.A, loop.B, loop.C, loop.D)


def slicot_reaches(G, level, dt=0):
    P, n = system(G), len(G["A"])
    if dt:
        P = control.ss(*slycot.ab04md("D", n, 5, 5, P.A, P.B, P.C, P.D))
    try:
        loop = P.lft(
            control.ss(*slycot.sb10ad(n, 5, 5, 2, 2, level, P.A, P.B, P.C, P.D, job=4)[1:5])
        )
    except slycot.exceptions.SlycotError:
        return False
    return loop.poles().real.max() < 0 and control.linfnorm(loop)[0] < level * (1 + 1e-6)


@both_times
@settings(max_examples=8)
@given(seed=seeds, n=st.integers(1, 6))
def test_hinf_is_certified_at_slicots_optimum(dt, seed, n):
    G = regular(seed, n, direct=0.5)
    result = lmisyn.design(G | {"dt": dt}, order="full")
    assert (result.status, result.controller.order) == ("certified", n)
    assert norm(closed(G, result.controller.K, dt), "hinf") <= result.bound
    assert slicot_reaches(G, result.bound * 1.005, dt)
    assert not slicot_reaches(G, result.bound / 1.005, dt)


@settings(max_examples=8)
@given(seed=seeds, n=st.integers(1, 6))
def test_h2_is_slicots_optimum(seed, n):
    G = regular(seed, n)
    P = system(G)
    best = P.lft(control.ss(*slycot.sb10hd(n, 5, 5, 2, 2, P.A, P.B, P.C, P.D)[:4]))
    result = lmisyn.design(G, "h2", order="full")
    assert result.status == "certified"
    assert result.achieved == pytest.approx(norm(best, "h2"), rel=1e-6)


@settings(max_examples=8)
@given(seed=seeds)
def test_no_nearby_controller_beats_the_sampled_h2_optimum(seed):
    G, rng = regular(seed, 3, direct=1), np.random.default_rng(seed)
    K = output_feedback(Partitioned(**G, sampled=True), np.inf)
    best = norm(closed(G, K, 1), "h2")
    for step in 1e-5 * K * rng.normal(size=(3, *K.shape)):
        assert min(norm(closed(G, K + s, 1), "h2") for s in (step, -step)) > best * (1 - 1e-10)


@both_times
@pytest.mark.parametrize("order", [0, 1, "full"])
def test_h2_state_feedback_is_the_quadratic_regulator(dt, order):
    G = measuring_state(regular(1))
    solve = scipy.linalg.solve_discrete_are if dt else scipy.linalg.solve_continuous_are
    X = solve(G["A"], G["B2"], G["C1"].T @ G["C1"], G["D12"].T @ G["D12"], s=G["C1"].T @ G["D12"])
    result = lmisyn.design(G | {"dt": dt}, "h2", order=order)
    assert (result.status, result.history[-1].stage) == ("certified", "riccati")
    assert result.achieved == pytest.approx(np.sqrt(np.trace(G["B1"].T @ X @ G["B1"])))


@both_times
def test_hinf_state_feedback_meets_the_proved_lower_bound(dt):
    G = measuring_state(regular(2, direct=2))
    result = lmisyn.design(G | {"dt": dt})
    assert result.history[-1].stage == "riccati"
    assert norm(closed(G, result.controller.K, dt), "hinf") < 1.003 * result.lower_bound


def test_a_level_below_the_optimum_has_no_controller():
    G = Partitioned(**measuring_state(regular(2, direct=2)), sampled=False)
    with pytest.raises(np.linalg.LinAlgError):
        state_feedback(G, 0.99 * np.linalg.norm(G.D11, 2))


SINGULAR = {
    # Riccati synthesis hangs on this one elsewhere. No controller changes D11 = 0.8.
    0.8: {"A": [[-0.01, -0.992], [0, -0.75]], "B1": [0.992, 0], "B2": [0, 1], "C1": [1, -0.8],
          "C2": [0, -1], "D11": 0.8, "D12": 0, "D21": 1},
    # The sensitivity of (s − 2)/((s − 1)(s + 1)) peaks above |2 + 1|/|2 − 1|.
    3.0: {"A": [[0, 1], [1, 0]], "B1": [0, 0], "B2": [0, 1], "C1": [-2, 1], "C2": [-2, 1],
          "D11": 1, "D21": 1},
    # The effort against an input disturbance is one at zero frequency, for an integrator.
    1.0: SCALAR | {"A": 0, "C1": 0, "D12": 1},
}  # fmt: skip


@pytest.mark.parametrize("optimum", SINGULAR)
def test_singular_plants_reach_their_optimum(optimum):
    result = lmisyn.design(SINGULAR[optimum], order="full")
    assert (result.status, result.stop_reason) == ("certified", "converged")
    assert optimum <= result.bound < 1.005 * optimum


@both_norms
@pytest.mark.parametrize("name", ["nn17", "nn17_two_outputs"])
def test_singular_plants_of_the_literature_meet_their_lower_bound(name, objective):
    result = lmisyn.design(name, objective, order="full")
    assert result.status == "certified" and result.bound < 1.005 * result.lower_bound


@both_norms
@pytest.mark.parametrize(
    ("change", "order"),
    [({"D22": np.eye(2)}, "full"), ({}, 6), ({"E": np.diag([2.0, 1, 4, 1])}, "full")],
)
def test_feedthrough_spare_states_and_e_change_no_optimum(objective, change, order):
    G = regular(3)
    E = change.get("E", np.eye(4))
    other = G | change | {name: E @ G[name] for name in ("A", "B1", "B2")}
    plain, result = (lmisyn.design(p, objective, order=order) for p in (G, other))
    assert (result.status, result.history[-1].stage) == ("certified", "riccati")
    assert result.achieved == pytest.approx(plain.lower_bound, rel=2e-3)


def test_h2_cancels_a_direct_path():
    G, K = regular(2), np.array([[1.0, 2], [0, -1]])
    G = {name: np.round(8 * M) / 8 for name, M in G.items()}
    moved = Partitioned(**G, sampled=False).with_gain(K)
    result = lmisyn.design({name: getattr(moved, name) for name in NAMES}, "h2", order="full")
    assert result.status == "certified"
    assert result.achieved == pytest.approx(lmisyn.design(G, "h2", order="full").achieved)


def test_a_level_with_room_takes_less_gain():
    best = lmisyn.design("nn17", order="full")
    easy = lmisyn.design("nn17", order="full", level=2 * best.achieved)
    assert (easy.status, easy.stop_reason) == ("certified", "target_reached")
    assert abs(easy.poles).max() < abs(best.poles).max() / 10


@pytest.mark.parametrize("limit", [{"min_decay": 2}, {"dt": 1, "max_radius": 0.3}])
def test_full_order_stabilises_without_a_search(limit):
    limit, G = dict(limit), regular(4)
    dt = limit.pop("dt", 0)
    result = lmisyn.design(G | {"dt": dt}, "stabilize", order="full", max_iterations=1, **limit)
    poles = closed(G, result.controller.K, dt).poles()
    assert abs(poles).max() < 0.3 if dt else poles.real.max() < -2


def by_lmis(G, dt, *templates):
    problem = SimpleNamespace(templates=templates)
    K = common_lyapunov(problem, Partitioned(**G, sampled=bool(dt)), Solver(), Budget())
    return closed(G, K, dt)


@both_times
@pytest.mark.parametrize("template", [H2(), Hinf()])
@pytest.mark.parametrize("G", [regular(5, 3), measuring_state(regular(5, 3))])
def test_the_lmis_agree_with_the_riccati_equations(G, template, dt):
    best = lmisyn.design(G | {"dt": dt}, template, order="full").achieved
    assert norm(by_lmis(G, dt, template), template.name) == pytest.approx(best, rel=0.03)


@pytest.mark.parametrize("G", [regular(5, 3), measuring_state(regular(5, 3))])
def test_the_lmis_meet_a_region_and_a_limit_together(G):
    regions = Poles(decay=1), Poles(damping=0.8), Poles(radius=20)
    free = norm(by_lmis(G, 0, H2(outputs=[0]), *regions)[1:, :], "hinf")
    loop = by_lmis(G, 0, H2(outputs=[0]), Hinf(0.95 * free, outputs=[1, 2]), *regions)
    decays, sizes = -loop.poles().real, abs(loop.poles())
    assert decays.min() > 1 and (decays / sizes).min() > 0.8 and sizes.max() < 20
    assert norm(loop[1:, :], "hinf") < 0.95 * free


def test_a_region_is_met_from_the_lmis_start():
    G, seen = regular(5, 3), []
    region = {"min_decay": 1, "min_damping": 0.95, "max_radius": 3}
    result = lmisyn.design(G, "h2", order="full", max_iterations=3, callback=seen.append, **region)
    assert (result.status, seen[-1].stage) == ("certified", "lmi")


@both_times
def test_reduction_drops_the_states_that_do_nothing(dt):
    G = regular(6, 3)
    plant = Partitioned(**G, sampled=bool(dt))
    K = output_feedback(plant, np.inf)
    T = scipy.linalg.block_diag(np.eye(2), np.random.default_rng(0).normal(size=(5, 5)))
    padded = T @ scipy.linalg.block_diag(K, -0.5 * np.eye(2)) @ np.linalg.inv(T)
    reduced = list(reductions(plant, padded, 3))
    assert reduced and all(each.shape == K.shape for each in reduced)
    for each in reduced:
        assert norm(closed(G, each, dt) - closed(G, K, dt), "hinf") < 1e-4


def test_the_reduced_controller_starts_a_lower_order():
    G = regular(0, 12)
    G["A"] -= 0.9 * np.eye(12)
    result = lmisyn.design(G, "h2", order=7, max_iterations=2)
    assert result.history[-1].stage == "reduce"
    assert result.achieved < 1.02 * result.lower_bound


def test_the_command_takes_full(cli):
    done = cli("design", "nn17", "--order", "full", "--json")
    assert np.shape(json.loads(done.stdout)["controller"]["K"]) == (5, 4)
    assert "neither an integer nor full" in cli("design", "nn17", "--order", "most").stderr


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (SCALAR, {"order": "all"}, "an integer or 'full'"),
        (SCALAR, {"order": "full", "controller": "pi"}, "cannot be combined"),
        ((-np.eye(151), np.ones((151, 1)), np.ones((1, 151))), {"order": "full"}, "would be 151"),
    ],
)
def test_bad_orders_are_refused(plant, options, message):
    with pytest.raises(lmisyn.InputError, match=message):
        lmisyn.design(plant, **options)


def test_a_simulation_that_overflows_does_not_refute_a_proof(monkeypatch):
    from lmisyn.verify.claims.design.hinf import HinfClaim

    document = lmisyn.design(SCALAR, order="full").to_dict()
    monkeypatch.setattr(HinfClaim, "simulate", lambda *_, **__: np.inf)
    assert lmisyn.check(document).status == "certified"
    del document["certificate"]["claims"][0]["witness"]
    assert lmisyn.check(document | {"bound": None}).status == "refuted"


def test_a_large_loop_stops_short_of_gains_that_cannot_be_proved():
    """The optimum for this chain of lags would differentiate y twenty times."""
    n = 21
    A, first, last = np.eye(n, k=-1) - np.eye(n), np.eye(n, 1), np.eye(n)[-1:]
    plant = {"A": A, "B1": first, "B2": first, "C1": last, "C2": last}
    result = lmisyn.design(plant, "h2", order="full")
    assert (result.status, result.stop_reason) == ("certified", "converged")
    assert result.achieved < control.norm(control.ss(A, first, last, 0), 2)
