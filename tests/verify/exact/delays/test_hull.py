"""The shortened Bernstein hulls never hide a zero."""

import math

import numpy as np
import pytest

from lmisyn.verify.exact.delays.hull import Hull, Hulls


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("sampled", [False, True])
def test_no_cell_around_a_planted_zero_excludes_it(sampled, centred):
    """At position 1 the point is j, sampled or not; lags of π/2 and π give z = −j and −1."""
    random = np.random.default_rng(0)
    for _ in range(60):
        p = random.integers(-(2**40), 2**40, (4, 3, 2))
        value = np.einsum("ijk,i,j,k", p, [1, 1j, -1, -1j], [1, -1j, -1], [1, -1])
        p[:2, 0, 0] -= int(value.real), int(value.imag)
        reach = 10 ** random.uniform(-14, 0, (3, 2)) * [[-1, 1], [-2, 2], [-2, 2]]
        cell = reach + np.array([[1], [math.pi / 2], [math.pi]])
        cell[0, 1] = random.choice([cell[0, 1], math.inf], p=[0.8, 0.2])
        hulls = Hulls(p.astype(object), sampled, centred)
        assert not hulls.over(tuple(map(tuple, cell.tolist()))).excludes_zero
        assert hulls.over(((1.5, 1.501), (0.3, 0.301), (1.0, 1.001))).excludes_zero


def test_points_within_their_error_of_the_origin_prove_nothing():
    real, imaginary = np.array([[5, 900]]), np.array([[0, 0]])
    assert Hull(real, imaginary, error=4).excludes_zero
    assert not Hull(real, imaginary, error=5).excludes_zero


def test_a_value_lost_in_a_machine_word_gets_more_digits():
    p = np.array([[2**60, 0], [2**60, 0]], object)  # 2^60 (1 + s)
    assert Hulls(p, False, False).over(((0.0, 1.0), (0.0, 1.0))).real.dtype == np.int64
    p = np.array([[1, -4, 6, -4, 1], [0, 0, 0, 0, 0]], object)  # (1 − z)⁴, about 1e-12 here
    assert Hulls(p, False, False).over(((0.0, 0.0), (1e-3, 1.1e-3))).excludes_zero
