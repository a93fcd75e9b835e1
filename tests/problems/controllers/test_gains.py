import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lmisyn.problems.controllers.gains import GainSpace


@given(seed=st.integers(0, 10**6))
def test_restricted_gains_keep_their_equations_and_their_gradient(seed):
    rng, shape = np.random.default_rng(seed), (4, 3)
    space = GainSpace.of(
        np.full(shape, np.nan), *np.multiply.outer([-np.inf, np.inf], np.ones(shape))
    )
    member = rng.integers(-2, 3, shape)
    paths = [(rng.integers(-1, 2, (1, 4)) * 1.0, rng.integers(-1, 2, (3, 2)) * 1.0) for _ in "ab"]
    for left, right in paths:
        space = space.restricted(-left @ member @ right, left, right)
    equations = np.vstack([np.kron(left, right.T) for left, right in paths])
    assert space.size == 12 - np.linalg.matrix_rank(equations)

    factors, theta, slope = 2.0 ** rng.integers(-3, 4, shape), rng.normal(size=space.size), member
    scaled = space.scaled(factors)
    K = scaled.gain(theta)
    assert np.allclose(equations @ (K / factors - member).ravel(), 0)
    assert np.allclose(K, scaled.fixed + np.tensordot(theta, scaled.basis, 1))
    assert np.isclose(scaled.pull_back(slope) @ theta, np.vdot(slope, K - scaled.fixed))
