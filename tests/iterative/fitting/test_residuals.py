import numpy as np
import pytest
from scipy.signal import lfilter

from lmisyn.iterative.fitting.residuals import Noise, held_out_cost


@pytest.mark.parametrize("pole", [0, 0.9])
def test_the_error_of_a_mean_allows_for_correlation(pole):
    n, mean = 2000, np.full((1, 2000), 2000**-0.5)
    noise = lfilter([1], [1, -pole], np.random.default_rng(0).standard_normal(n))
    model, wave = Noise(mean, noise - noise.mean()), np.cos(np.pi * 12 * np.arange(n) / n)
    assert model.variance(wave) == pytest.approx(n / 2 / (1 - pole) ** 2, rel=0.5)
    assert (model.evidence_of_colour > 10) == bool(pole)


def test_the_held_out_cost_is_that_of_fitting_again():
    y, rows = np.random.default_rng(0).standard_normal(100), np.vander(np.arange(100) / 4, 3)
    basis, cost = np.linalg.qr(rows)[0], 0
    for out in np.split(np.arange(100), 20)[1:]:
        weights = np.linalg.lstsq(np.delete(rows, out, 0), np.delete(y, out), None)[0]
        cost += np.sum((y[out] - rows[out] @ weights) ** 2)
    assert held_out_cost(basis.T, y - basis @ basis.T @ y) == pytest.approx(cost)
