"""How tight and how quick the certified delay margins are. Times are CPU seconds."""

import math
import time

import numpy as np
from tabulate import tabulate

import lmisyn
from lmisyn.synthesis.analysis.margins import Margins

SCALAR = {"A": 0, "A1": -1}
CASES = [
    ("Example 4.1", "delay_margin_example", {}),
    ("Example 4.1", "delay_margin_example", {"method": "free-weighting"}),
    ("Example 4.1", "delay_margin_example", {"order": 1}),
    ("x' = -x(t - L)", SCALAR, {}),
    ("x' = -x(t - L)", SCALAR, {"order": 1}),
    ("x' = -x(t - L)", SCALAR, {"order": 2}),
]
SIZES = [(8, 3), (8, 4), (10, 5), (50, 2), (100, 2)]  # states and loops


def random_loop(states: int, loops: int) -> tuple[np.ndarray, ...]:
    """An open loop whose closed loop decays at the rate 0.5."""
    random = np.random.default_rng(0)
    A, B, C = (random.normal(size=s) for s in ((states, states), (states, loops), (loops, states)))
    return A - (np.linalg.eigvals(A - B @ C).real.max() + 0.5) * np.eye(states), B, C


def box_share(result: Margins) -> float | None:
    """The least share of a finite face of the measured box that is certified."""
    box = result.delay.get("box")
    if not box or not box["certified"]:
        return None
    faces = zip(box["certified"], box["ranges"], strict=True)
    return min((proved[1] / measured[1] for proved, measured in faces if measured[1]), default=1)


def main() -> None:
    lmisyn.margins(SCALAR, order=0)  # imports stay outside the clock
    larger = [(f"random, {n} states, {m} loops", random_loop(n, m), {}) for n, m in SIZES]
    column = ("Wood-Berry, dri-simc", lmisyn.tune("wood_berry", method="dri-simc"), {})
    rows = []
    for name, loop, options in [*CASES, *larger, column]:
        start = time.process_time()
        result = lmisyn.margins(loop, **options)
        common, seconds = result.delay["common"], time.process_time() - start
        delay = math.inf if common["unlimited"] else common["certified"], common["exact"]
        phase = result.phase["certified"], result.phase["common"]
        rows.append([name, options, *delay, *phase, box_share(result), round(seconds, 1)])
    print(tabulate(rows, ["loop", "options", "delay", "exact", "phase", "exact", "box", "seconds"]))


if __name__ == "__main__":
    main()
