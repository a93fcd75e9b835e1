import numpy as np
import pytest
import scipy.linalg
import slycot

from lmisyn.verify.numeric import simulate
from lmisyn.verify.numeric.norms import System, h2_norm, hinf_norm, peak_norm


def random_system(seed, damping, dt, modes=None):
    """Modes over four decades, none less damped than ``damping``, in rotated coordinates."""
    random = np.random.default_rng(seed)
    modes = modes or random.integers(1, 7)
    rates = 10 ** random.uniform(-2, 2 if dt is None else 1, modes)
    ratios = damping * random.uniform(1, 3, modes)
    blocks = [w * np.array([[-z, 1], [-1, -z]]) for w, z in zip(rates, ratios, strict=True)]
    rotation = np.linalg.qr(random.normal(size=(2 * modes, 2 * modes)))[0]
    A = rotation @ scipy.linalg.block_diag(*blocks) @ rotation.T
    outputs, inputs = random.integers(1, 4, 2)
    B, C = random.normal(size=(len(A), inputs)), random.normal(size=(outputs, len(A)))
    D = random.normal(size=(outputs, inputs)) * (seed % 2)
    return A if dt is None else scipy.linalg.expm(A * dt), B, C, D


def slicot_hinf(A, B, C, D, dt):
    sizes = len(A), B.shape[1], len(C)
    return slycot.ab13dd("D" if dt else "C", "I", "S", "D", *sizes, A, np.eye(len(A)), B, C, D)[0]


@pytest.mark.parametrize("dt", [None, 0.3])
@pytest.mark.parametrize("damping", [0.5, 1e-2, 1e-5])
def test_norms_agree_with_slicot(damping, dt):
    for seed in range(20):
        A, B, C, D = random_system(seed, damping, dt)
        value, frequency = hinf_norm(A, B, C, D, dt)
        assert value == pytest.approx(slicot_hinf(A, B, C, D, dt), rel=1e-6)
        at_peak = System(A, B, C, D, dt).response(frequency)
        assert np.linalg.norm(at_peak, 2) == pytest.approx(value, rel=1e-6)
        D = D if dt else 0 * D
        sizes = len(A), B.shape[1], len(C)
        expected = slycot.ab13bd("D" if dt else "C", "H", *sizes, A.copy(), B.copy(), C.copy(), +D)
        assert h2_norm(A, B, C, D, dt) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("dt", [None, 0.3])
def test_a_large_system_agrees_with_slicot(dt):
    system = *random_system(1, 1e-2, dt, modes=35), dt
    assert hinf_norm(*system).value == pytest.approx(slicot_hinf(*system), rel=1e-6)


@pytest.mark.parametrize(("A", "dt"), [(1, None), (0, None), (1, 1), (-1.5, 1)])
def test_every_norm_of_an_unstable_system_is_infinite(A, dt):
    system = A, 1, 1, 0, dt
    assert hinf_norm(*system).value == h2_norm(*system) == peak_norm(*system) == np.inf


def test_a_continuous_direct_path_makes_the_h2_norm_infinite():
    assert h2_norm(-1, 1, 1, 1e-9) == np.inf


def test_a_high_pass_filter_peaks_at_infinite_frequency():
    assert hinf_norm(-1, 1, -1, 1).value == pytest.approx(1)
    assert hinf_norm(-1, 1, -1, 1).frequency > 1e3


@pytest.mark.parametrize("speed", [1e-12, 1.0, 1e12])
def test_a_resonance_in_any_units(speed):
    z, units = 0.1, np.array([1e-7, 1e7])
    A = speed * np.array([[0, 1], [-1, -2 * z]]) * units[:, None] / units
    B, C = speed * np.array([[0], [1]]) * units[:, None], np.array([[1, 0]]) / units
    value, frequency = hinf_norm(A, B, C)
    assert value == pytest.approx(1 / (2 * z * np.sqrt(1 - z**2)), rel=1e-9)
    assert frequency / speed == pytest.approx(np.sqrt(1 - 2 * z**2), rel=1e-4)
    assert h2_norm(A, B, C) ** 2 / speed == pytest.approx(1 / (4 * z), rel=1e-9)
    area = 1 / np.tanh(np.pi * z / (2 * np.sqrt(1 - z**2)))
    assert peak_norm(A, B, C) == pytest.approx(area, rel=1e-3)


def test_the_peak_gain_of_first_order_systems():
    assert peak_norm(-2, 1, -1, 3) == pytest.approx(3.5, rel=1e-6)
    assert peak_norm(-0.5, 1, 1, 1, dt=1) == pytest.approx(3, rel=1e-6)
    assert peak_norm(-1, [[3, 4]], [[1], [1]]) == pytest.approx(5 * np.sqrt(2), rel=1e-6)


@pytest.mark.parametrize("dt", [None, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_simulations_reach_the_norms(seed, dt):
    A, B, C, D = random_system(seed, 0.2, dt)
    system, proper = System.of(A, B, C, D, dt), System.of(A, B, C, 0, dt)
    value, frequency = hinf_norm(*system)
    assert simulate.sinusoid_gain(system, frequency) == pytest.approx(value, rel=1e-6)
    assert np.linalg.norm(simulate.simulated_impulse_factor(proper)) == pytest.approx(
        h2_norm(*proper), rel=1e-6
    )
    assert simulate.worst_input_peak(system) == pytest.approx(peak_norm(*system), rel=1e-3)
    assert simulate.free_response(system) < 1e-8


def test_a_simulation_shows_slow_growth_beside_fast_decay():
    assert simulate.free_response(System.of(np.diag([1e-6, -1e6]), [[1], [1]], [[1, 1]])) > 1
