"""Hulls over which the closed loop is a rational function of the weights."""

import control
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

from lmisyn.verify.claims.design.loops import DesignLoops
from lmisyn.verify.documents.design import DesignDocument
from lmisyn.verify.documents.schema import parse
from lmisyn.verify.numeric.norms import System

FIRST_ORDER = {"A": 1, "B1": 1, "B2": 1, "C1": 1, "C2": 1}
NAMES = ("E", "A", "B1", "B2", "C1", "C2", "D12", "D22")


def hull(*plants):
    return {"vertices": list(plants), "cover": "hull"}


def closed_by_hand(G, Kp, Kd):
    """[A B; C D] under u = Kp y + Kd y', where D22 or Kd is zero."""
    K = np.linalg.solve(np.eye(2) - Kp @ G["D22"], Kp)
    flow = np.hstack([G["A"] + G["B2"] @ K @ G["C2"], G["B1"]])
    rate = np.linalg.solve(G["E"] - G["B2"] @ Kd @ G["C2"], flow)
    u = np.pad(K @ G["C2"], [(0, 0), (0, 2)]) + Kd @ G["C2"] @ rate
    return np.vstack([rate, np.pad(G["C1"], [(0, 0), (0, 2)]) + G["D12"] @ u])


@pytest.mark.parametrize(("name", "worst"), [("D22", 8 / 7), ("E", 0.5)])
def test_the_bound_is_that_of_the_worst_plant(designs, name, worst):
    """The loop is 1/(E s + 3/(1 + 3 D22) − 1)."""
    plants = hull(*(FIRST_ORDER | {name: value} for value in (0.1, 0.2)))
    document = designs.certified(plants, -3, "hinf")
    assert worst < document["bound"] < 1.01 * worst
    assert designs.proof_fails(designs.edited(document, "bound", 0.999 * worst))


def test_an_ideal_derivative_with_an_uncertain_actuator(designs):
    """(1 + b) x' = (1 − 3b) x + w, whose H2 norm is largest at b = 1."""
    plants = hull(FIRST_ORDER, FIRST_ORDER | {"B2": 2})
    document = designs.certified(plants, {"type": "pd", "Kp": -3, "Ki": 0, "Kd": -1}, "h2")
    assert document["bound"] == pytest.approx(8**-0.5, rel=0.01)


def test_an_algebraic_equation_that_varies(designs):
    """0 = x1 − a x2 and y = x2, so the pole is 1 − 3/a."""
    common = {"E": np.diag([1, 0]), "B1": [[1], [0]], "B2": [[1], [0]], "C1": [[1, 0]]}
    plants = [common | {"C2": [[0, 1]], "A": [[1, 0], [1, -a]]} for a in (1, 2)]
    assert designs.certified(hull(*plants), -3, "hinf")["bound"] == pytest.approx(2, rel=0.01)


def test_a_pole_that_passes_through_infinity_is_never_proved(designs):
    """Both ends are x' = −x, and every control point would be too, but E is zero between them."""
    plants = hull(*(FIRST_ORDER | {"E": e, "A": -e} for e in (1, -2.5)))
    claim = {"type": "stable", "witness": {"decay": [{"P": [[1]]}] * 3}}
    assert designs.proof_fails(designs.document(plants, 0, claim))
    assert designs.judged(plants, 0)["status"] != "certified"


def test_stable_ends_do_not_prove_an_unstable_middle(designs):
    ends = ([[1, -4], [0, 1]], [[1, 0], [-0.2, 1]])
    A = [[-1, 0], [0, -1]]
    plants = [{"E": E, "A": A, "B2": [[0], [0]], "C2": [[0, 0]]} for E in ends]
    document = designs.certified(hull(*plants), 0)
    wider = designs.edited(document, "plant.vertices.1.E", [[1, 0], [-1.1, 1]])
    assert designs.proof_fails(wider)  # det E = 1 − 4.4 θ (1 − θ) is negative in the middle


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), varied=st.sets(st.sampled_from(NAMES), min_size=1))
def test_every_mixture_lies_in_the_hull_of_the_loops(designs, random_plant, seed, varied):
    rng, ideal = np.random.default_rng(seed), "D22" not in varied
    G, Kp = random_plant(seed, direct=False)
    G["E"], Kd = np.eye(3), 0.1 * rng.normal(size=(2, 2)) * ideal
    H = G | {name: G[name] + 0.1 * rng.normal(size=G[name].shape) for name in sorted(varied)}
    controller = {"type": "pd", "Kp": 5 * Kp, "Ki": 0 * Kp, "Kd": Kd} if ideal else 5 * Kp
    design = DesignLoops(parse(designs.document(hull(G, H), controller, "hinf"), DesignDocument))
    systems = [System.rounding(loop) for loop in design.covering(design.objective)]
    points = [np.append(np.block([[A, B], [C, D]]), 1) for A, B, C, D, _ in systems]
    for t in rng.random(3):
        mixture = {name: t * G[name] + (1 - t) * H[name] for name in NAMES}
        wanted = np.append(closed_by_hand(mixture, 5 * Kp, Kd), 1)
        assert scipy.optimize.nnls(np.transpose(points), wanted)[1] < 1e-10


def test_no_mixture_beats_the_certificate_of_an_ideal_pd(designs, random_plant):
    G, Kp = random_plant(1, direct=False)
    G["E"], Kd = np.eye(3), np.array([[0.1, 0], [0.05, -0.1]])
    plants = [G | {"B2": G["B2"] * gains} for gains in ([1, 1], [0.6, 1], [1, 1.4])]
    pd = {"type": "pd", "Kp": Kp, "Ki": 0 * Kp, "Kd": Kd}
    bound, norms = designs.certified(hull(*plants), pd, "hinf")["bound"], []
    for weights in [*np.eye(3), *np.random.default_rng(0).dirichlet([1, 1, 1], 10)]:
        B2 = sum(w * plant["B2"] for w, plant in zip(weights, plants, strict=True))
        L = closed_by_hand(G | {"B2": B2}, Kp, Kd)
        norms.append(control.linfnorm(control.ss(L[:3, :3], L[:3, 3:], L[3:, :3], L[3:, 3:]))[0])
    assert max(norms) < bound < 1.02 * max(norms)
