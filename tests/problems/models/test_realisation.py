import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from lmisyn import InputError, TransferMatrix

WOOD_BERRY = [
    ["12.8*exp(-s)/(16.7*s+1)", "-18.9*exp(-3*s)/(21*s+1)"],
    ["6.6*exp(-7*s)/(10.9*s+1)", "-19.4*exp(-3*s)/(14.4*s+1)"],
]


def value(plant, s):
    return plant.C2 @ np.linalg.solve(s * np.eye(plant.states) - plant.A, plant.B2) + plant.D22


@pytest.mark.parametrize(
    ("G", "states"),
    [
        ([["12.8/(16.7s+1)", "-18.9/(21s+1)"], ["6.6/(10.9s+1)", "-19.4/(14.4s+1)"]], 4),
        ([[0, "1/(1e-10s^2+s+1)"], ["1/(s+4)", 0]], 3),
        ([["1/(s-1)", "2/(s-1)"], ["3/(s-1)", "6/(s-1)"]], 1),
        ([["1/(s+1)", "1e-12/(s+1)"], ["1e9/(s+1)", "2e-3/(s+1)"]], 2),
        ([["1/(s+1)^5", "1/(s+1)^3"]], 5),
        ([["1/s^2", "1/s"], ["1/s(s+1)", "(s+3)/(s+1)"]], 3),
        ([["1/(s^2+1)"], ["s/(s^2+1)(s+2)"]], 3),
        ([["1/(1e6s+1)^2", "1/(1e6s+1)"]], 2),
        ({"num": [1, -1], "den": [1, 1, -2]}, 1),
    ],
)
def test_realisation_is_minimal_and_loses_no_channel(G, states):
    G = TransferMatrix(G)
    plant = G.realise()
    assert plant.states == states
    for s in (1e-3j, 0.4j, 3 + 2j):
        assert np.allclose(value(plant, s), G(s), rtol=1e-7, atol=0)


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_rounded_coefficients_give_back_the_order(seed, n):
    random = np.random.default_rng(seed)
    A, B, C, D = (random.normal(size=shape) for shape in ((n, n), (n, 2), (3, n), (3, 2)))
    columns = [scipy.signal.ss2tf(A, B, C, D, j) for j in range(2)]
    G = TransferMatrix([[{"num": num[i], "den": den} for num, den in columns] for i in range(3)])
    plant = G.realise()
    assert plant.states == n
    assert np.allclose(value(plant, 0.7j), C @ np.linalg.solve(0.7j * np.eye(n) - A, B) + D)


@pytest.mark.parametrize(("order", "error"), [(2, 1e-2), (5, 1e-8), (10, 1e-7)])
def test_pade_model_shares_the_states_of_a_common_delay(order, error):
    G = TransferMatrix(WOOD_BERRY)
    plant = G.realise(pade_order=order)
    assert plant.states == 4 + 3 * order
    assert np.abs(value(plant, 0.1j) - G(0.1j)).max() < error


@given(st.integers(3, 14), st.sampled_from([1e-6, 1, 1e6]))
def test_an_unstable_pole_beside_a_zero_is_kept(digits, rate):
    zero = f"1.{'0' * (digits - 1)}1*{rate}"
    plant = TransferMatrix(f"(s-{zero})/((s-{rate})*(s+2*{rate}))").realise()
    assert np.sort(np.linalg.eigvals(plant.A)) == pytest.approx([-2 * rate, rate])
    assert digits < 8 or "nearly cancels the unstable pole" in plant.warnings[0]


def test_a_zero_closer_than_a_double_can_tell_is_refused():
    with pytest.raises(InputError, match="less than double precision"):
        TransferMatrix("(s-1.00000000000000000001)/((s-1)*(s+2))")


@pytest.mark.parametrize(
    ("G", "pole"),
    [
        ("(s-1)/((s-1)*(s+2))", "s = 1"),
        ("(s-1)/((s-1)^2*(s+2))", "s = 1"),
        ({"num": [1, 0], "den": [1, 1, 0]}, "s = 0"),
        ("(s+1)/((s+1)*(s+2))", None),
        ("(1+1/s)/(2+1/s)", None),
        ([["s/(s*(s+1))", "1/s"]], None),
    ],
)
def test_only_an_unstable_pole_that_the_model_lacks_is_warned_of(G, pole):
    for model in (TransferMatrix(G), TransferMatrix(G).realise()):
        assert [f"pole at {pole} exactly" in text for text in model.warnings] == [True] * bool(pole)


def test_delays_are_never_dropped_silently():
    with pytest.raises(InputError, match="pade_order"):
        TransferMatrix(WOOD_BERRY).realise()
