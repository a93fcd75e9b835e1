"""The search stays cheap in several lags, and recovers where its sampling missed."""

import math

import numpy as np
import pytest

from lmisyn import margins
from lmisyn.iterative.regions.delays.boundary import Boundary, Contact
from lmisyn.iterative.regions.delays.boxes import BoxSearch
from lmisyn.iterative.regions.delays.proving import DelayProver, ProofPlan
from lmisyn.iterative.regions.delays.response import of_states
from lmisyn.iterative.sdp import Solver
from lmisyn.verify.exact.delays.rays import Ray


def boundary_of(loop):
    return Boundary(of_states(loop, *(M.to_float() for M in loop.whole)))


def random_loop(states, loops, seed):
    random = np.random.default_rng(seed)
    A, B, C = (random.normal(size=s) for s in ((states, states), (states, loops), (loops, states)))
    return A - (np.linalg.eigvals(A - B @ C).real.max() + 0.5) * np.eye(states), B, C


def test_a_loop_with_fifty_states_takes_few_cells(read, cells):
    A, B, C = random_loop(50, 2, seed=0)
    loop, _ = read({"plant": {"A": A.tolist(), "B2": B.tolist(), "C2": C.tolist()}})
    ray = Ray.cube("phase", 2)
    box = ray.at(0.999 * boundary_of(loop).first(ray).size)
    assert len(cells(loop, "phase", box)) < 30


def test_three_delays_and_phases_are_proved_close_to_the_boundary():
    result = margins(random_loop(8, 3, seed=0), time_limit=600)
    box = result.delay["box"]
    assert 0.998 * result.phase["common"] < result.phase["certified"]
    for k, face in enumerate(box["destabilising"]):
        assert 0.99 * face["point"][k] < box["certified"][k][1] < face["point"][k]
        assert abs(result.roots(face["point"])[0].real) < 1e-7
    assert len(box["destabilising"]) == 3


def test_a_box_is_grown_again_where_the_sampling_missed_the_boundary(read):
    """Two separate integrators, with every sample of the faster one's boundary removed."""
    plant = {"A": [[0, 0], [0, 0]], "B2": [[1, 0], [0, 1]], "C2": [[1, 0], [0, 2]]}
    loop, _ = read({"plant": plant})
    boundary = boundary_of(loop)
    slow = boundary.frequencies < 1.5
    boundary.frequencies, boundary.lags = boundary.frequencies[slow], boundary.lags[slow]
    prover = DelayProver([loop], ProofPlan("exclusion", 2, Solver("cvxopt"), 600), nominal=True)
    box, _ = BoxSearch(boundary, prover, stable=True).grow(np.zeros(2), share=1)
    assert prover.failed
    assert np.array(box.certified)[:, 1] == pytest.approx([math.pi / 2, math.pi / 4], rel=5e-3)


def test_a_thin_piece_of_the_boundary_is_followed_to_its_end(read):
    A, B, C = random_loop(8, 4, seed=0)
    loop, _ = read({"plant": {"A": A.tolist(), "B2": B.tolist(), "C2": C.tolist()}})
    boundary = boundary_of(loop)
    box = np.array([[0, math.inf], [0, 0.2238], [0, 0.2238], [0, 0.2238]])
    ray = Ray("delay", box, np.outer([0, 0, 1, 0], [0, 1]))
    rough = Contact(0.0, 0.5642, np.array([1.9375, 0.0539, 8.4526, 0.2206]))
    boundary.learn(boundary.polish(ray, rough, reach=0.01))
    found = boundary.first(ray)
    s = 1j * found.frequency
    assert np.abs(np.linalg.eigvals(A - B * np.exp(-s * found.point) @ C) - s).min() < 1e-6
    assert found.point[2] < 1.51
