"""Admissibility as a template on the descriptor form, judged by SciPy's generalised eigenvalues."""

import numpy as np
import picos
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import lmisyn
from lmisyn import Admissible, Plant
from lmisyn.problems.controllers.descriptor import descriptor_forms
from lmisyn.problems.controllers.family import Family
from lmisyn.problems.controllers.structure import ControllerOptions
from lmisyn.problems.templates.base import TemplatePlant

every_driver = pytest.mark.parametrize("method", ["auto", "ilmi", "ccl", "ccp"])
IMPULSIVE = {"E": np.diag([1, 0]), "A": [[0, 1], [1, 0]], "B2": [[0], [1]], "C2": np.eye(2)}


def disguised(seed, dt=None):
    """Three dynamic and two algebraic states, impulsive, in mixed coordinates."""
    rng = np.random.default_rng(seed)
    A, B, C = rng.normal(size=(5, 5)), rng.normal(size=(5, 2)), rng.normal(size=(4, 5))
    A[3:, -1] = 0
    L, R = rng.integers(-1, 2, (2, 5, 5)) + 5 * np.eye(5)
    return Plant(L @ A @ R, L @ B, C @ R, E=L @ np.diag([1, 1, 1, 0, 0]) @ R, dt=dt)


def finite_poles(plant, result):
    poles = scipy.linalg.eigvals(plant.A + plant.B2 @ result.controller.K @ plant.C2, plant.E)
    return poles[np.abs(poles) < 1e7]


@every_driver
@pytest.mark.parametrize("dt", [None, 0.1])
def test_an_impulsive_plant_is_made_admissible(method, dt):
    plant = disguised(0, dt)
    result = lmisyn.design(plant, Admissible(), method=method)
    poles = finite_poles(plant, result)
    assert result.status == "certified" and len(poles) == 3
    assert np.abs(poles).max() < 1 if dt else poles.real.max() < 0


@settings(max_examples=4)
@given(seed=st.integers(0, 1000))
def test_algorithm_7_9_reaches_a_decay_rate(seed):
    plant = disguised(seed)
    result = lmisyn.design(plant, Admissible(decay=0.2), method="ilmi")
    poles = finite_poles(plant, result)
    assert result.status == "certified" and len(poles) == 3 and poles.real.max() < -0.2


@every_driver
def test_the_books_example_7_5(method):
    result = lmisyn.design({"A": 1, "B": 1, "C": 1}, Admissible(), controller="pid", method=method)
    Kp, Ki, Kd = (getattr(result.controller, name).item() for name in ("Kp", "Ki", "Kd"))
    assert result.status == "certified"
    assert np.roots([1 - Kd, -1 - Kp, -Ki]).real.max() < 0


def test_an_ideal_derivative_gives_the_books_form_3_11():
    plant = Plant(2, 3, 5)
    family = Family.read(plant, ControllerOptions("pid"))
    [form] = descriptor_forms([family.augment(plant)])
    assert form.A.tolist() == [[2, 0, 0], [5, 0, 0], [10, 0, -1]]
    assert form.B2.ravel().tolist() == [3, 0, 15]
    assert form.C2.tolist() == np.diag([5, 1, 1]).tolist() and not form.D22.any()


def test_the_inequality_is_the_books_7_67():
    """At the gain and the matrix of its (7.89), on its own form of Example 7.5."""
    A, B = np.array([[0, 0, 1], [1, 0, 0], [1, 0, -1]]), np.array([[0], [0], [1]])
    K, Q = np.array([[-2.5, -1, -0.2]]), np.array([[5, 1, 0], [1, 2, 0], [3, 1, 1.0]])
    plant, P = TemplatePlant(Plant(A, B, np.eye(3))), picos.Constant(Q[:2, :2])
    [written] = Admissible().inequalities(plant, P, None)
    for variable in written.psi[0][1].variables:
        variable.value = Q[2:, :2] if variable.name == "X1" else Q[2:, 2:]
    half = picos.block([[u] for u in written.U]).np2d @ K @ picos.block([written.V]).np2d
    F, closed = picos.block(written.psi).np2d + half + half.T, Q.T @ (A + B @ K)
    assert pytest.approx(closed + closed.T) == F


@pytest.mark.parametrize(
    "options",
    [
        {"objective": Admissible(decay=1, radius=3, damping=0.5)},
        {"objective": "hinf", "limits": Admissible(decay=1), "max_gain": 10},
        {"objective": Admissible(decay=1), "uncertainty": {"M": [[0], [0.1]], "Na": [[1, 1]]}},
    ],
)
def test_it_combines_with_other_requirements(options):
    plant = {**IMPULSIVE, "B1": [[1], [0]], "C1": [[1, 0]]}
    result = lmisyn.design(plant, method="ilmi", max_iterations=25, **options)
    k1, k2 = result.controller.K.ravel()
    assert result.status == "certified" and -(1 + k1) / k2 < -1


def test_what_cannot_be_made_admissible_is_not():
    fixed = {"pattern": {"fixed": [[1, 0]]}, "method": "ilmi"}  # which leaves 0 = 2 x₁
    assert lmisyn.design(IMPULSIVE, Admissible(), **fixed).status == "not_found"
    unreached = {**IMPULSIVE, "A": np.zeros((2, 2)), "B2": [[1], [0]]}
    assert lmisyn.design(unreached, Admissible()).status == "infeasible"
