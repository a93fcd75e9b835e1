import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lmisyn.iterative.recipes.quasi_pid.assignment import assigning_gains


@given(st.integers(0, 10**6))
def test_output_feedback_assigns_poles_under_kimuras_condition(seed):
    random = np.random.default_rng(seed)
    A, B, C = (random.normal(size=shape) for shape in [(4, 4), (4, 2), (3, 4)])
    poles = np.array([-1 + 1j, -1 - 1j, -2, -3])
    F = next(assigning_gains(A, B, C, poles, random))
    assert np.poly(A - B @ F @ C) == pytest.approx(np.poly(poles).real, rel=1e-5)
