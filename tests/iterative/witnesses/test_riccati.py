import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lmisyn.iterative.witnesses.riccati import corrections, solve
from lmisyn.verify.exact.matrix import Exact


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("inputs", [0, 2])
@settings(max_examples=5)
@given(seed=st.integers(0, 10**6))
def test_corrections_solve_the_equation_beyond_doubles(sampled, inputs, seed):
    rng = np.random.default_rng(seed)
    A = rng.uniform(-0.2, 0.2, (3, 3)) - np.eye(3) * (not sampled)
    B, M = rng.uniform(-1, 1, (3, inputs)), np.diag([1.0] * 3 + [-100.0] * inputs)
    first = solve(A, B, M, sampled)
    A, B, M = Exact(A), Exact(B), Exact(M)
    P = sum(map(Exact, corrections(A.flint, B.flint, M.flint, first, sampled, 1e-40)), Exact(first))

    step, state = Exact.block([[A, B]]), Exact(np.eye(3, 3 + inputs))
    rate = step.T @ P @ step - state.T @ P @ state if sampled else (state.T @ P @ step).he()
    whole = rate + M
    error = whole[:3, :3] - whole[:3, 3:] @ whole[3:, 3:].inverse() @ whole[3:, :3]
    assert np.abs(error.to_float()).max() < 1e-40


def test_there_are_no_corrections_below_the_norm():
    A, B, M = (Exact(X).flint for X in ([[-1.0]], [[1.0]], np.diag([1, -0.5])))
    assert corrections(A, B, M, np.zeros((1, 1)), False, 1e-9) == []
