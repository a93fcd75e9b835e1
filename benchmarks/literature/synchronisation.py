"""The book's gains for Chua's circuits, proved, beside gains found for the same decay rate."""

import numpy as np

from lmisyn.synthesis.design.synchronisation import synchronise

EXAMPLES = {
    ("Book Example 8.1", "chua_hua_guan", "pd"): {
        "Kp": [[-73.9813, -203.4694], [-77.2121, -172.5968], [-259.0389, -575.3563]],
        "Kd": [[-8.3400, -62.7661], [-22.4153, -50.0598], [-76.1879, -173.5968]],
    },
    ("Book Example 8.2", "chua", "pid"): {
        "Kp": [[-3750.6, -4846.4], [66.8, 87.5], [161.4, 198.0]],
        "Ki": [[-3730.9, -4865.3], [65.8, 88.5], [161.4, 212.3]],
        "Kd": [[-1566.9, -2020.3], [27.4, 35.8], [67.2, 88.5]],
    },
}


def rows() -> list[tuple[str, str, str, str]]:
    found = []
    for (source, circuit, controller), gains in EXAMPLES.items():
        printed = synchronise(circuit, controller=controller, gains=gains)
        ours = synchronise(circuit, controller=controller, min_decay=printed.bound)
        largest = max(np.abs(getattr(ours.controller, name)).max() for name in gains)
        found += [
            (
                f"{source}: printed gains",
                "synchronise",
                str(printed.status),
                f"rate {printed.bound:.3g}",
            ),
            (
                f"{source}: largest gain",
                f"{np.abs(list(gains.values())).max():.1f}",
                f"{largest:.1f}",
                f"our design, {ours.status} at the rate {ours.bound:.3g}",
            ),
        ]
    return found
