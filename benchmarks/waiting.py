"""The CPU time of a descent step, and of the whole command at its defaults.

    python benchmarks/waiting.py [PLANT ...] [--objective NORM] [--beside FOLDER]

A PLANT is a file or a name from the catalogue. FOLDER holds another version's lmisyn package,
which is then measured in turn with this one.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import NamedTuple

from tabulate import tabulate

PLANTS = ("helicopter", "nn17", "nn17_two_outputs", "aircraft")
# Prints the mean CPU milliseconds of the first 500 steps, which leaves out imports and the proof.
STEPS = """
import sys, time, lmisyn
times = []
watch = lambda now: times.append(time.process_time())
lmisyn.design(sys.argv[1], sys.argv[2], max_iterations=500, callback=watch)
print(1e3 * (times[-1] - times[0]) / max(len(times) - 1, 1))
"""


class Timing(NamedTuple):
    step_ms: float
    command_s: float
    steps: int
    achieved: float | None


def python(arguments: list[str], package: Path | None) -> tuple[str, float]:
    """What a fresh interpreter prints, and its CPU seconds."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    environment |= {"PYTHONPATH": str(package.resolve())} if package else {}
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, *arguments]
        printed = subprocess.check_output(command, env=environment, cwd=empty, text=True)
    return printed, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def measure(plant: str, objective: str, package: Path | None) -> Timing:
    plant = str(Path(plant).resolve()) if Path(plant).exists() else plant
    step = float(python(["-c", STEPS, plant, objective], package)[0])
    command = ["-m", "lmisyn", "design", plant, "--objective", objective, "--json"]
    printed, seconds = python(command, package)
    result = json.loads(printed)
    return Timing(step, seconds, result["search"]["iterations"], result["achieved"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="*", default=PLANTS)
    parser.add_argument("--objective", default="hinf")
    parser.add_argument("--beside", type=Path)
    given = parser.parse_args()
    packages = [None, given.beside] if given.beside else [None]
    found = {p: [measure(p, given.objective, each) for each in packages] for p in given.plants}
    columns = ["a step, ms", "command, s", "steps", "achieved"]
    headers = ["plant", *columns, *(f"beside: {name}" for name in columns if given.beside)]
    rows = [[Path(p).stem, *(x for timing in pair for x in timing)] for p, pair in found.items()]
    print(tabulate(rows, headers, floatfmt=".4g"))
    for index, name in enumerate(("a step", "the command") if given.beside else ()):
        ratio = median(ours[index] / theirs[index] for ours, theirs in found.values())
        print(f"median share of the other version's time for {name}: {ratio:.2f}")
