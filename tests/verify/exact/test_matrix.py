from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from lmisyn.verify.exact.matrix import Exact, as_typed, rational, reads_alike, typed

small = st.integers(-3, 3)


@given(arrays(int, (4, 3), elements=small), small)
def test_definiteness_agrees_with_sympy(factor, shift):
    M = factor @ factor.T + shift * np.eye(4, dtype=int)
    assert Exact(M).is_positive_definite() == sympy.Matrix(M).is_positive_definite


@pytest.mark.parametrize("sign", [-1, 0, 1])
def test_an_eigenvalue_far_below_rounding_error_decides(sign):
    factor = Exact(np.random.default_rng(0).normal(size=(6, 5)))
    M = factor @ factor.T + Exact.eye(6) * Fraction(sign, 10**60)
    assert M.is_positive_definite() == (sign > 0)


def test_definiteness_does_not_depend_on_units():
    units = Exact.diagonal([1e-300, 1e300])
    assert (units @ Exact([[2, 1], [1, 2]]) @ units).is_positive_definite()
    assert not (units @ Exact([[1, 2], [2, 1]]) @ units).is_positive_definite()


def test_a_matrix_that_is_not_symmetric_is_not_definite():
    assert not Exact([[1, 1e-30], [0, 1]]).is_positive_definite()


def test_doubles_are_not_rounded_or_mixed_in():
    assert Exact(0.1) + Exact(0.2) != Exact(0.1 + 0.2)
    with pytest.raises((TypeError, AttributeError)):
        np.eye(1) + Exact(1)


@given(arrays(int, (3, 4), elements=small))
def test_split_gives_the_kernel_and_a_complement(M):
    T, V = Exact(M).split()
    assert T.shape[1] == np.linalg.matrix_rank(M)
    assert (Exact(M) @ V).is_zero()
    assert Exact.block([[T, V]]).rank() == 4


def test_a_number_as_typed_is_its_shortest_decimal():
    assert typed(0.1) + typed(0.2) == typed(0.3) != rational(0.3)
    assert Exact(as_typed([[0.1, 0.3], [0.3, 0.9]])).rank() == 1
    assert Exact([[0.1, 0.3], [0.3, 0.9]]).rank() == 2
    assert reads_alike([3, 0.25], [[0.0]]) and not reads_alike([3], [0.1])
