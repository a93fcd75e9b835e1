"""Speed and accuracy of the sampled laws and of synchronisation. All times are CPU times.

python benchmarks/stochastic.py
"""

import runpy
import time
from itertools import islice
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from lmisyn.synthesis.design.synchronisation import synchronise
from lmisyn.synthesis.tuning import stochastic

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples/stochastic_four_tanks.py"))
TANKS, DT = EXAMPLE["TANKS"], EXAMPLE["DT"]


def monte_carlo() -> None:
    law = stochastic.model_free(**EXAMPLE["SETTINGS"])
    options = {"dt": DT, "steps": 10_000, "measurement_noise": 0.05**2}
    start = time.process_time()
    run = stochastic.simulate(TANKS, law, runs=1000, reference=[1, 0], **options)
    print(f"four tanks, 1,000 runs of 10,000 steps: {time.process_time() - start:.2f} s")
    exact = stochastic.predict(TANKS, law, **options).error
    scores = (run.covariance - exact)[2:] / run.standard_error[2:]  # the first two are certain
    print(
        f"  covariance error in standard errors: rms {np.mean(scores**2) ** 0.5:.3f},"
        f" largest {np.abs(scores).max():.2f}, {np.mean(np.abs(scores) < 1.96):.1%} within 1.96"
    )


def long_recursion() -> None:
    law = stochastic.stochastic_pid(TANKS, dt=DT, measurement_noise=0.05**2, drift=0)
    start = time.process_time()
    covariances = np.array([step.covariance for step in islice(law.steps(), 0, 10**6 + 1, 1000)])
    values = np.linalg.eigvalsh(covariances)
    print(
        f"a million steps of the recursion: {time.process_time() - start:.0f} s, symmetric "
        f"{np.array_equal(covariances, covariances.swapaxes(1, 2))}, least eigenvalue over the "
        f"largest {(values[:, 0] / values[:, -1]).min():.1e}"
    )


def synchronisation() -> None:
    for controller in ("static", "pd", "pid"):
        for options in ({"min_decay": 2}, {"objective": "decay", "max_gain": 10}):
            start = time.process_time()
            result = synchronise("chua", controller=controller, time_limit=300, **options)
            gains = result.to_dict()["controller"]
            largest = max(np.abs(gains[name]).max() for name in gains if name.startswith("K"))
            print(
                f"chua, {controller}, {options}: {result.status}, rate {result.bound:.2f}, "
                f"largest gain {largest:.1f}, {time.process_time() - start:.1f} s"
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        monte_carlo()
        long_recursion()
        synchronisation()
