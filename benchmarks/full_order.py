"""Measure full-order design against SLICOT and the proved lower bound, and its reduced starts.

python benchmarks/full_order.py [FOLDER_OF_PLANTS]
"""

import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any
from unittest.mock import patch

import control
import numpy as np
from lower_bound import OBJECTIVES, random_plant, slicot_norm
from tabulate import tabulate

import lmisyn
from lmisyn.iterative.drivers import convex

NEAR = 1.005
SMALL = 30  # states
REDUCED_ORDER, REDUCED_STEPS, REDUCED_STATES = 2, 300, range(6, 13)


def designed(plant: Any, objective: str) -> tuple[Any, float, float]:
    """The design, and its CPU time until the search's last step and in all."""
    times = [time.process_time()]
    result = lmisyn.design(
        plant, objective, order="full", callback=lambda _: times.append(time.process_time())
    )
    return result, times[-1] - times[0], time.process_time() - times[0]


def slicot_seconds(G: dict[str, Any], objective: str) -> float:
    """Through python-control, with its defaults."""
    D = np.block([[np.zeros((3, 3)), G["D12"]], [G["D21"], np.zeros((2, 2))]])
    plant = control.ss(G["A"], np.hstack([G["B1"], G["B2"]]), np.vstack([G["C1"], G["C2"]]), D)
    start = time.process_time()
    (control.h2syn if objective == "h2" else control.hinfsyn)(plant, 2, 2)
    return time.process_time() - start


def on_random_plants() -> None:
    lines = []
    designed(random_plant(2, 0), "hinf")  # so that no import is timed
    for states, count in ((10, 5), (30, 3), (100, 1)):
        for objective in OBJECTIVES:
            plants = [random_plant(states, seed) for seed in range(count)]
            results, search, total = zip(*(designed(G, objective) for G in plants), strict=True)
            certified = sum(result.status == "certified" for result in results)
            ratio = max(
                (result.bound or np.inf) / slicot_norm(G, objective, result.lower_bound)
                for G, result in zip(plants, results, strict=True)
            )
            theirs = [slicot_seconds(G, objective) for G in plants] if states <= SMALL else [np.nan]
            times = map(np.median, (theirs, search, total))
            lines.append([states, objective, f"{certified}/{count}", ratio, *times])
    names = ("states", "norm", "certified", "worst bound/SLICOT", "SLICOT s", "search s", "all s")
    print(tabulate(lines, names, floatfmt=("", "", "", ".4f", ".2g", ".2g", ".2g")), flush=True)


def on_folder(plants: dict[str, lmisyn.Plant]) -> None:
    for objective in OBJECTIVES:
        outcomes, seconds = Counter[str](), []
        for name, plant in plants.items():
            try:
                result, _, total = designed(plant, objective)
            except lmisyn.InputError:  # no controller has a finite H2 norm
                continue
            outcome = str(result.status)
            if result.status == "certified" and result.lower_bound == 0:
                outcome = "bound is zero"
            elif result.status == "certified" and result.bound <= NEAR * (result.lower_bound or 0):
                outcome = "near"
            if outcome != "near":
                print(" ", name, outcome, result.achieved, result.lower_bound, f"{total:.1f} s")
            outcomes[outcome] += 1
            seconds.append(total)
        times = f"median {np.median(seconds):.2f} s, longest {max(seconds):.1f} s"
        print(objective, dict(outcomes), times, flush=True)


def with_reduced_starts(plants: dict[str, lmisyn.Plant]) -> None:
    def reached(plant: lmisyn.Plant) -> float:
        result = lmisyn.design(plant, order=REDUCED_ORDER, max_iterations=REDUCED_STEPS)
        return result.achieved if result.ok else np.inf

    outcomes = Counter[str]()
    for plant in (p for p in plants.values() if p.states in REDUCED_STATES):
        ours = reached(plant)
        with patch.object(convex, "search", return_value=False):
            plain = reached(plant)
        outcomes[
            "better" if 1.01 * ours < plain else "worse" if ours > 1.01 * plain else "same"
        ] += 1
    print(f"order {REDUCED_ORDER} from reduced starts:", dict(outcomes))


if __name__ == "__main__":
    on_random_plants()
    for folder in sys.argv[1:]:
        found = {path.stem: lmisyn.load_plant(path) for path in sorted(Path(folder).glob("*.npz"))}
        on_folder({name: plant for name, plant in found.items() if plant.states <= SMALL})
        on_folder({name: plant for name, plant in found.items() if plant.states > SMALL})
        with_reduced_starts(found)
