"""How often, how tightly and how quickly designs are certified.

    python benchmarks/certificates.py [FOLDER]

FOLDER holds H∞ and H2 design files, whose witnesses are thrown away and sought again. Then the
time is measured on damped mass-spring chains of growing length. All times are CPU times.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from tabulate import tabulate
from threadpoolctl import threadpool_limits

import lmisyn
from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.synthesis.design.certify import certify

ZERO = 1e-9  # a bound below this counts as tight: some optimal norms are zero


def timed(contents: dict[str, Any]) -> tuple[dict[str, Any], float, float]:
    """The judged document, and the seconds to certify it and to check it."""
    start = time.process_time()
    document = certify(contents | {"status": None}, solver=Solver(), budget=Budget(60))
    middle = time.process_time()
    document["status"] = lmisyn.check(document).status
    return document, middle - start, time.process_time() - middle


def saved_designs(folder: Path) -> None:
    seconds, tight = [], 0
    for path in sorted(folder.glob("*.json")):
        contents = json.loads(path.read_text())
        if contents.get("controller") is None or contents["objective"] not in ("hinf", "h2"):
            continue
        document, spent, _ = timed(contents)
        status, achieved, bound = (document[key] for key in ("status", "achieved", "bound"))
        seconds.append(spent)
        if status == "certified" and bound <= max(1.01 * achieved, ZERO):
            tight += 1
        else:
            print(f"{path.stem}: {status}, achieved {achieved}, bound {bound}")
    print(f"{tight} of {len(seconds)} certified with the bound within 1 % of the norm")
    print(f"seconds to certify: median {np.median(seconds):.3f}, most {max(seconds):.2f}\n")


def chain(states: int, objective: str) -> dict[str, Any]:
    """Masses between two walls, with velocity feedback on two of them."""
    m, identity = states // 2, np.eye(states)
    stiffness = 2 * np.eye(m) - np.eye(m, k=1) - np.eye(m, k=-1)
    plant = {
        "A": np.block(
            [[0 * stiffness, np.eye(m)], [-stiffness, -0.01 * np.eye(m) - 0.02 * stiffness]]
        ),
        "B1": identity[:, [m + m // 3, -1]],
        "B2": identity[:, [m, -2]],
        "C1": identity[[m // 2, m - 1]],
        "C2": identity[[m, -2]],
        "D12": 0.1 * np.eye(2),
    }
    return {
        "format": 1,
        "kind": "design",
        "objective": objective,
        "plant": plant,
        "controller": {"type": "static", "K": -0.5 * np.eye(2)},
        "certificate": {"claims": [{"type": objective}]},
    }


def growth() -> None:
    rows = []
    for states in (10, 30, 130, 200, 500):
        for objective in ("hinf", "h2", "peak"):
            document, *seconds = timed(chain(states, objective))
            ratio = document["bound"] and document["bound"] / document["achieved"]
            rows.append([states, objective, document["status"], ratio, *seconds])
    headers = ["states", "objective", "status", "bound / achieved", "certify, s", "check, s"]
    print(tabulate(rows, headers, floatfmt=".3f"))


if __name__ == "__main__":
    with threadpool_limits(1):
        for name in sys.argv[1:]:
            saved_designs(Path(name))
        growth()
