"""CPU time, memory and tightness of grown gain boxes, on the book's plant and on random ones.

Usage: python benchmarks/ranges.py [PLANTS FOR EACH STRUCTURE, default 5] [FIRST SEED, default 0]
"""

import resource
import statistics
import sys
import time
from typing import Any

import numpy as np
from tabulate import tabulate

import lmisyn

# Controller, controls, measurements and gains.
STRUCTURES = [
    ("p", 2, 2, "diagonal"),
    ("pid", 1, 1, "diagonal"),
    ("pi", 2, 2, "diagonal"),
    ("pd", 2, 2, "diagonal"),
    ("p", 2, 2, "full"),
    ("p", 2, 3, "full"),
    ("pi", 3, 3, "diagonal"),
    ("pid", 2, 2, "diagonal"),
]
# Controller and loops, with diagonal gains.
TRANSFER_STRUCTURES = [("p", 2), ("pi", 2), ("pid", 2), ("p", 3)]


def random_plant(seed: int, controls: int, measurements: int) -> dict[str, Any]:
    """Gaussian matrices with 3 to 8 states, and the rightmost pole moved to −0.5."""
    random = np.random.default_rng([seed, controls, measurements])
    n = random.integers(3, 9)
    A = random.normal(size=(n, n))
    return {
        "A": A - (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(n),
        "B": random.normal(size=(n, controls)),
        "C": random.normal(size=(measurements, n)),
    }


def random_transfer_matrix(seed: int, loops: int) -> dict[str, Any]:
    """Elements of relative degree 1 to 4 that share five stable factors, and a few zeros."""
    random = np.random.default_rng([seed, loops])
    factors = [f"({lag:.2g}s+1)" for lag in 10 ** random.uniform(-1, 1, 4)]
    factors.append(f"(s^2+{random.uniform(0.5, 2):.2g}s+{random.uniform(0.5, 4):.2g})")

    def element(diagonal: bool) -> str:
        if not diagonal and random.random() < 0.15:
            return "0"
        count = random.choice([1, 2, 3], p=[0.4, 0.45, 0.15])
        gain = random.uniform(0.5, 3) if diagonal else 0.7 * random.normal()
        lead = f"({random.uniform(0.1, 3):.2g}s+1)" if count > 1 and random.random() < 0.4 else ""
        return f"{gain:.2g}{lead}/({''.join(random.choice(factors, count, replace=False))})"

    return {"G": [[element(i == j) for j in range(loops)] for i in range(loops)]}


def widest_bracket(result: Any) -> float:
    """The largest distance from a finite face to its destabilising point, in widths."""
    if result.status != "certified":
        return np.inf
    brackets = [
        np.inf if point is None else abs(point[axis] - end) / np.ptp(ends)
        for axis, ends in enumerate(result.ranges)
        for end, point in zip(ends, result.destabilising[axis], strict=True)
        if np.isfinite(end)
    ]
    return max(brackets, default=0.0)


def measure(label: str, plants: list[Any], **options: Any) -> list[Any]:
    results, seconds = [], []
    for plant in plants:
        start = time.process_time()
        results.append(lmisyn.ranges(plant, **options))
        seconds.append(time.process_time() - start)
    brackets = [widest_bracket(result) for result in results]
    return [
        label,
        len(results[0].parameters),
        f"{sum(result.ok for result in results)} of {len(plants)}",
        sum(width <= 0.01 for width in brackets),
        f"{100 * max(brackets):.2f}",
        f"{statistics.median(seconds):.1f}",
        f"{max(seconds):.1f}",
    ]


def main(count: int = 5, first: int = 0) -> None:
    seeds = range(first, first + count)
    rows = [
        measure(f"Example 3.6.1, {controller}", ["gain_range_example"], controller=controller)
        for controller in ("p", "pi", "pd", "pid")
    ]
    for controller, m, l, gains in STRUCTURES:
        plants = [random_plant(seed, m, l) for seed in seeds]
        label = f"random {l} × {m}, {gains} {controller}"
        rows.append(measure(label, plants, controller=controller, gains=gains))
    for controller, loops in TRANSFER_STRUCTURES:
        plants = [random_transfer_matrix(seed, loops) for seed in seeds]
        label = f"transfer {loops} × {loops}, diagonal {controller}"
        rows.append(measure(label, plants, controller=controller))
    headers = ["plants", "gains", "certified", "within 1 %", "widest, %", "median s", "worst s"]
    print(tabulate(rows, headers, "github", disable_numparse=True))
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]))
