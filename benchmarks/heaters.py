"""Simulated heater tests with the faults of real ones: coloured noise, drift and a coarse sensor.

Usage: python benchmarks/heaters.py [FIRST_SEED COUNT]
"""

import sys
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from literature.identification import respond
from scipy.signal import lfilter

import lmisyn

TESTS = ("step", "pulse", "stairs", "random")


@dataclass(frozen=True)
class Heater:
    """A log, and the gain of the heater that made it."""

    log: dict[str, np.ndarray]
    gain: float


def heater(seed: int, test: str, lags: float | None = None, drift: float = 0.05) -> Heater:
    """A test that lasts ``lags`` time constants, by default from 4 to 8.

    The heater has two lags and a delay. Relative to its largest steady response, the noise is up to
    2 % with a correlation time of up to a third of the time constant, and the drift over the whole
    test is up to ``drift``.
    """
    rng = np.random.default_rng([seed, TESTS.index(test)])
    gain, tau = rng.uniform(0.2, 1), rng.uniform(100, 250)
    sensor, delay = tau * rng.uniform(0, 0.2), tau * rng.uniform(0, 0.12)
    share = np.linspace(0, 1, rng.integers(300, 900))
    t = share * tau * (lags or rng.uniform(4, 8))
    levels = {
        "step": [0] + [60] * 11,
        "pulse": [0] + [60] * 5 + [0] * 6,
        "stairs": [0, 30, 30, 80, 80, 80, 80, 15, 15, 15, 15, 15],
        "random": rng.uniform(0, 100, 12),  # this one starts from cold at the first row
    }[test]
    u = np.array(levels, dtype=float)[np.minimum(12 * share, 11).astype(int)]
    span = gain * u.max()
    pole = np.exp(-t[1] / (tau * rng.uniform(0.03, 0.33)))
    coloured = lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(2 * len(t)))
    y = respond([[([gain], np.polymul([tau, 1], [sensor, 1]), delay)]], t, u)[0]
    y += span * rng.uniform(0.005, 0.02) * coloured[len(t) :]
    y += span * (rng.uniform(-drift, drift) * share + 0.002 * rng.standard_normal(len(t)))
    resolution = span / 100
    return Heater({"t": t, "u": u, "y": 21 + resolution * np.round(y / resolution)}, gain)


def trials(test: str, seeds: Iterable[int]) -> tuple[np.ndarray, ...]:
    """For each seed: the gain's relative error, its stated error, and whether it is verified."""
    rows = []
    for seed in seeds:
        true = heater(seed, test)
        result = lmisyn.identify(true.log)
        stated = result.to_dict()["standard_errors"][0][0][0]
        rows.append((result.plant[0, 0].dc_gain / true.gain - 1, stated / true.gain, result.ok))
    return tuple(map(np.array, zip(*rows, strict=True)))


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:] or (200, 100))
    for name in TESTS:
        errors, stated, verified = map(np.abs, trials(name, range(first, first + count)))
        print(
            f"{name}: of {count}, {np.sum(errors < 0.15)} within 15 %, {np.sum(errors < stated)} "
            f"within one stated error, {np.sum(errors < 2 * stated)} within two, "
            f"{verified.sum()} verified; median error {np.median(errors):.1%}, "
            f"worst {errors.max():.0%}",
            flush=True,
        )
