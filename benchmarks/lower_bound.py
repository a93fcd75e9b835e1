"""Measure the lower bound: its tightness against SLICOT, and how its time grows with states.

python benchmarks/lower_bound.py [FOLDER_OF_PLANTS]
"""

import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import control
import numpy as np
import slycot
from tabulate import tabulate

from lmisyn import load_plant
from lmisyn.iterative.witnesses.lower_bound.bounds import lower_bound
from lmisyn.synthesis.results.output import plain

SECONDS = 6.0  # as with the default time limit
OBJECTIVES = ("hinf", "h2")


def bound(source: Any, objective: str) -> tuple[float | None, str, float]:
    """The bound, its kind and its CPU time."""
    asked = {"objective": objective, "plant": load_plant(source).to_dict()}
    asked |= {"structure": {"type": "static"}, "certificate": {"claims": [{"type": objective}]}}
    asked, start = plain(asked), time.process_time()
    level, entry = lower_bound(asked, seconds=SECONDS)
    kind = "none" if entry is None else "proved" if entry["proved"] else "numerical"
    return level, "zero" if level == 0 else kind, time.process_time() - start


def random_plant(states: int, seed: int) -> dict[str, Any]:
    """Regular and dense, with a few unstable poles at most."""
    rng, n = np.random.default_rng(seed), states
    shapes = {"B1": (n, 3), "B2": (n, 2), "C1": (3, n), "C2": (2, n), "D12": (3, 2), "D21": (2, 3)}
    A = rng.normal(size=(n, n)) / np.sqrt(n) - 0.9 * np.eye(n)
    return {"A": A} | {name: rng.normal(size=shape) for name, shape in shapes.items()}


def slicot_norm(G: dict[str, Any], objective: str, floor: float) -> float:
    """The measured norm of SLICOT's controller; for H∞, at the first level that it truly meets."""
    B, C = np.hstack([G["B1"], G["B2"]]), np.vstack([G["C1"], G["C2"]])
    D = np.block([[np.zeros((3, 3)), G["D12"]], [G["D21"], np.zeros((2, 2))]])
    plant, sizes = control.ss(G["A"], B, C, D), (len(B), 5, 5, 2, 2)
    if objective == "h2":
        K = slycot.sb10hd(*sizes, G["A"], B, C, D)[:4]
        return float(control.norm(plant.lft(control.ss(*K)), 2))
    for level in floor * (1 + np.r_[-0.01, np.geomspace(5e-4, 10, 25)]):
        with suppress(slycot.exceptions.SlycotError):
            loop = plant.lft(control.ss(*slycot.sb10ad(*sizes, level, G["A"], B, C, D, job=4)[1:5]))
            if loop.poles().real.max() < 0 and (norm := control.linfnorm(loop)[0]) < level * 1.0001:
                return float(norm)
    return np.inf


def on_random_plants() -> None:
    lines = []
    for states, count in ((4, 20), (10, 20), (20, 10), (40, 3), (80, 2), (130, 1), (400, 1)):
        for objective in OBJECTIVES:
            plants = [random_plant(states, seed) for seed in range(count)]
            levels, kinds, seconds = zip(*(bound(G, objective) for G in plants), strict=True)
            pairs = zip(levels, plants, strict=True) if states <= 40 else ()
            ratios = [
                level / slicot_norm(G, objective, level) if level else 0 for level, G in pairs
            ]
            spread = [min(ratios, default=None), max(ratios, default=None)]
            lines.append([states, objective, dict(Counter(kinds)), *spread, max(seconds)])
    names = ("states", "norm", "kind", "least bound/SLICOT", "greatest", "longest s")
    print(tabulate(lines, names, floatfmt=("", "", "", ".5f", ".6f", ".2f"), missingval="-"))


def on_folder(folder: Path) -> None:
    for objective in OBJECTIVES:
        results = [bound(path, objective) for path in sorted(folder.glob("*.npz"))]
        _, kinds, seconds = zip(*results, strict=True)
        times = f"median {np.median(seconds):.2f} s, longest {max(seconds):.2f} s"
        print(objective, dict(Counter(kinds)), times)


if __name__ == "__main__":
    on_random_plants()
    for name in sys.argv[1:]:
        on_folder(Path(name))
