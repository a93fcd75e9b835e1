"""The bound against optima that are known from SLICOT or in closed form."""

import itertools
import time

import control
import numpy as np
import picos
import pytest
import scipy.linalg
import slycot
from hypothesis import given, settings
from hypothesis import strategies as st

import lmisyn
from lmisyn.iterative.sdp import Solver

either = pytest.mark.parametrize("exact", [True, False])
both_norms = pytest.mark.parametrize("objective", ["hinf", "h2"])
seeds = st.integers(0, 10**6)
NAMES = ("A", "B1", "B2", "C1", "C2", "D11", "D12", "D21")


def regular(seed, n=4, direct=0.0):
    rng = np.random.default_rng(seed)
    shapes = [(n, n), (n, 3), (n, 2), (3, n), (2, n), (3, 3), (3, 2), (2, 3)]
    plant = {name: rng.normal(size=shape) for name, shape in zip(NAMES, shapes, strict=True)}
    return plant | {"A": plant["A"] / np.sqrt(n), "D11": direct * plant["D11"]}


def as_system(G, dt=0):
    D = np.block([[G["D11"], G["D12"]], [G["D21"], np.zeros((len(G["C2"]), G["B2"].shape[1]))]])
    return control.ss(G["A"], np.hstack([G["B1"], G["B2"]]), np.vstack([G["C1"], G["C2"]]), D, dt)


def slicot_optimum(G, objective, dt=0):
    """The full-order optimum, by SLICOT's Riccati synthesis."""
    P = as_system(G, dt)
    sizes = (P.nstates, P.ninputs, P.noutputs, G["B2"].shape[1], len(G["C2"]))
    if objective == "h2":
        K = slycot.sb10hd(*sizes, P.A, P.B, P.C, P.D)[:4]
        return control.norm(P.lft(control.ss(*K)), 2)
    if dt:
        P = control.ss(*slycot.ab04md("D", *sizes[:3], P.A, P.B, P.C, P.D))
    # SLICOT's own bisection can name a level that its controller misses, so each is measured.
    low, high = 1e-2, 1e5
    while high > low * 1.0002:
        level = np.sqrt(low * high)
        try:
            K = slycot.sb10ad(*sizes, level, P.A, P.B, P.C, P.D, job=4)[1:5]
            loop = P.lft(control.ss(*K))
            met = loop.poles().real.max() < 0 and control.linfnorm(loop)[0] < level * (1 + 1e-7)
        except slycot.exceptions.SlycotError:
            met = False
        low, high = (low, level) if met else (level, high)
    return high


def assert_tight(document, optimum, exact=True):
    assert optimum * 0.998 <= document["lower_bound"] <= optimum * (1 + 1e-6)
    assert document["certificate"]["lower_bound"]["proved"] is exact
    (check,) = [c for c in lmisyn.check(document).checks if c.name == "lower bound"]
    assert check.passed and check.exact is exact


@either
@both_norms
@settings(max_examples=10)
@given(seed=seeds, n=st.integers(1, 6))
def test_a_regular_plant_gets_slicots_optimum(bounded, objective, exact, seed, n):
    G = regular(seed, n, direct=0.5 * (objective == "hinf"))
    assert_tight(bounded(G, objective, exact=exact), slicot_optimum(G, objective), exact)


@either
@pytest.mark.parametrize("seed", range(3))
def test_a_sampled_plant_gets_slicots_optimum(bounded, seed, exact):
    G = regular(seed, direct=0.5)
    assert_tight(bounded(G | {"dt": 0.1}, exact=exact), slicot_optimum(G, "hinf", 0.1), exact)


@either
@pytest.mark.parametrize("pole", [0.5, 2.0, -1.0])
def test_sampled_state_feedback_gets_the_quadratic_regulator(bounded, pole, exact):
    G = {"A": pole, "B1": 1, "B2": 1, "C1": [[1], [0]], "D12": [[0], [1]], "C2": 1, "dt": 0.3}
    cost = scipy.linalg.solve_discrete_are([[pole]], [[1]], [[1]], [[1]]).item()
    assert_tight(bounded(G, "h2", exact=exact), np.sqrt(cost), exact)


@either
@pytest.mark.parametrize(
    ("objective", "pole", "optimum"),
    [("h2", 1, np.sqrt(1 + np.sqrt(2))), ("hinf", 1, 1), ("hinf", -1, np.sqrt(0.5))],
)
def test_noiseless_measurements(bounded, objective, pole, optimum, exact):
    G = {"A": pole, "B1": 1, "B2": 1, "C1": [[1], [0]], "D12": [[0], [1]], "C2": 1}
    assert_tight(bounded(G, objective, exact=exact), optimum, exact)


@either
def test_free_control_is_limited_by_interpolation(bounded, exact):
    """The sensitivity of (s − 2)/((s − 1)(s + 1)) peaks above |2 + 1|/|2 − 1|."""
    A, B, C = [[0, 1], [1, 0]], [[0], [1]], [[-2, 1]]
    G = {"A": A, "B1": [[0], [0]], "B2": B, "C1": C, "C2": C, "D11": 1, "D21": 1}
    assert_tight(bounded(G, exact=exact), 3, exact)


@both_norms
@settings(max_examples=8)
@given(seed=seeds, cut=st.sampled_from([("D12",), ("D21",), ("D12", "D21")]))
def test_a_singular_plant_is_the_limit_of_regular_ones(bounded, objective, seed, cut):
    """A little more noise and a little cost on u can only raise the optimum."""
    G = regular(seed, 3)
    G |= {name: G[name] * 0 for name in cut}
    small, pad = 1e-4 * np.eye(2), lambda M, *after: np.pad(M, [(0, k) for k in after])
    nearby = G | {
        "B1": pad(G["B1"], 0, 2),
        "C1": pad(G["C1"], 2, 0),
        "D11": np.zeros((5, 5)),
        "D12": np.vstack([G["D12"], small]),
        "D21": np.hstack([G["D21"], small]),
    }
    above = slicot_optimum(nearby, objective)
    assert 0.95 * above - 0.05 <= bounded(G, objective)["lower_bound"] <= above * (1 + 1e-6)


def lmi_optimum(G):
    """The projected inequalities of Gahinet and Apkarian, which need no regularity."""
    problem, level, n = picos.Problem(), picos.RealVariable("level"), G.states
    X, Y = picos.SymmetricVariable("X", n), picos.SymmetricVariable("Y", n)
    y_side = (X, G.A, G.B1, G.C1, G.D11, np.hstack([G.C2, G.D21]))
    u_side = (Y, G.A.T, G.C1.T, G.B1.T, G.D11.T, np.hstack([G.B2.T, G.D12.T]))
    for P, A, B, C, D, seen in (y_side, u_side):
        (nz, nw), const = D.shape, picos.Constant
        rows = [
            [P * A + (P * A).T, P * B, const(C.T)],
            [(P * B).T, -level * np.eye(nw), const(D.T)],
        ]
        whole = picos.block([*rows, [const(C), const(D), -level * np.eye(nz)]])
        N = const(scipy.linalg.block_diag(scipy.linalg.null_space(seen), np.eye(nz)))
        problem.add_constraint((N.T * whole * N).hermitianized << 0)
    problem.add_constraint(picos.block([[X, "I"], ["I", Y]]) >> 0)
    problem.minimize = level
    Solver().solve_problem(problem)
    return level.value


@pytest.mark.parametrize("name", ["helicopter", "nn17", "nn17_two_outputs"])
def test_singular_plants_of_the_literature_get_the_optimum_of_the_lmis(bounded, name):
    optimum = lmi_optimum(lmisyn.load_plant(name))
    assert bounded(name)["lower_bound"] == pytest.approx(optimum, rel=6e-3, abs=1e-4)


@either
@both_norms
@pytest.mark.parametrize("index", [0, 1, 2])
def test_a_descriptor_plant_has_the_optimum_of_its_standard_form(bounded, objective, index, exact):
    G = regular(5, 3)
    if index == 0:
        E = np.array([[2.0, 1, 0], [0, 1, 0], [0, 3, 4]])
        implicit = G | {"E": E} | {name: E @ G[name] for name in ("A", "B1", "B2")}
    else:  # two more states, which copy u; the second plant also feeds them back to u
        loop = index - 1.0
        implicit = G | {
            "E": np.diag([1.0, 1, 1, 0, 0]),
            "A": np.block([[G["A"], G["B2"]], [loop * G["C2"], (loop - 1) * np.eye(2)]]),
            "B1": np.vstack([G["B1"], loop * G["D21"]]),
            "B2": np.vstack([0 * G["B2"], np.eye(2)]),
            "C1": np.hstack([G["C1"], G["D12"]]),
            "C2": np.hstack([G["C2"], loop * np.eye(2)]),
            "D12": 0 * G["D12"],
        }
    assert_tight(bounded(implicit, objective, exact=exact), slicot_optimum(G, objective), exact)


@either
@both_norms
@settings(max_examples=5)
@given(seed=seeds)
def test_units_do_not_matter(bounded, objective, exact, seed):
    G, rng = regular(1), np.random.default_rng(seed)
    x, u, y = (10 ** rng.uniform(-4, 4, size=(k, 1)) for k in (4, 2, 2))
    factors = [x / x.T, x, x * u.T, 1 / x.T, y / x.T, 1, u.T, y]
    scaled = {name: G[name] * factor for name, factor in zip(NAMES, factors, strict=True)}
    assert_tight(bounded(scaled, objective, exact=exact), slicot_optimum(G, objective), exact)


def test_a_direct_path_that_a_gain_cancels(bounded):
    G, K = regular(2), np.array([[1.0, 2], [0, -1]])
    G |= {name: np.round(8 * G[name]) / 8 for name in NAMES}
    pairs = {"A": ("B2", "C2"), "B1": ("B2", "D21"), "C1": ("D12", "C2"), "D11": ("D12", "D21")}
    closed = G | {name: G[name] + G[a] @ K @ G[b] for name, (a, b) in pairs.items()}
    assert_tight(bounded(closed, "h2"), slicot_optimum(G, "h2"))
    assert bounded(regular(2, direct=1), "h2")["lower_bound"] is None


def test_several_plants_get_the_largest_bound(bounded):
    plants = [regular(seed) for seed in (1, 2, 3)]
    assert_tight(bounded(plants), max(slicot_optimum(G, "hinf") for G in plants))


def test_only_the_objectives_channel_counts(bounded):
    G = regular(4)
    louder = {"C1": np.vstack([100 * G["C2"][:1], G["C1"]])}
    louder |= {name: np.pad(G[name], [(1, 0), (0, 0)]) for name in ("D11", "D12")}
    assert_tight(bounded(G | louder, channel={"outputs": [1, 2, 3]}), slicot_optimum(G, "hinf"))


@both_norms
@pytest.mark.parametrize("family", [{"controller": "pd"}, {"controller": "pid", "tau": 0.1}])
def test_a_design_stays_above_its_bound(objective, family):
    plant = {"A": [[0, 1], [1, 0]], "B1": [[0], [1]], "B2": [[0], [1]], "C2": [[1, 0]]}
    plant |= {"C1": [[1, 0], [0, 0]], "D12": [[0], [1]]}
    result = lmisyn.design(plant, objective, max_iterations=40, **family)
    assert result.status == "certified"
    assert 0.5 * result.achieved < result.lower_bound <= result.achieved


@both_norms
def test_whenever_the_budget_ends_the_answer_is_none_or_true(bounded, objective):
    G, levels = regular(3), []
    for seconds in (0, 0.002, 0.005, 0.01, 0.02, 0.03, 0.05, 5):
        document = bounded(G, objective, seconds=seconds)
        levels.append(document["lower_bound"])
        assert lmisyn.check(document).status == "not_found"
    assert levels[0] is None
    assert max(filter(None, levels)) == pytest.approx(slicot_optimum(G, objective), rel=1e-3)


def test_the_bound_is_the_same_on_a_machine_that_crawls(monkeypatch):
    G = regular(3, 8)
    idle = lmisyn.design(G, max_iterations=1).lower_bound
    monkeypatch.setattr(time, "monotonic", itertools.count(step=100).__next__)
    assert lmisyn.design(G, max_iterations=1).lower_bound == idle > 0


def test_a_zero_that_is_barely_visible_keeps_the_bound_tight(bounded):
    """As above, the sensitivity peaks above |z + p|/|z − p|, whatever lags stand in the way."""
    G = control.tf([1, -2], [1, 0, -1]) * control.tf([1], [10, 1]) ** 4
    A, B, C, _ = control.ssdata(control.ss(G))
    plant = {"A": A, "B1": 0 * B, "B2": B, "C1": C, "C2": C, "D11": 1, "D21": 1}
    assert_tight(bounded(plant), 3)


def test_an_integrator_that_no_disturbance_moves_keeps_the_bound_tight():
    weights = {"S": "(0.5*s+1)/(s+0.01)", "KS": 0.1}
    result = lmisyn.design(lmisyn.mixed_sensitivity({"G": "1/(s*(s+1))"}, **weights), order="full")
    assert result.status == "certified" and result.bound < 1.005 * result.lower_bound
