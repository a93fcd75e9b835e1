"""Liu, Lam, Shen and Shu's printed PID gains, measured and certified under their gain errors."""

import json

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.io import catalogue
from lmisyn.synthesis.design.certify import certify

# Table, plant, error; Kp, Ki and Kd; printed least, largest, mean and deviation; printed guarantee.
DESIGNS = [
    (
        4, "helicopter", "multiplicative",
        [[0.093724, 0.49328], [0.068802, 0.27793], [0.29087, 1.6678]],
        "0.22094, 0.23440, 0.22688, 0.0038731", "0.56273",
    ),
    (
        6, "nn17", "additive",
        [[-9.6513, 195.41], [-10.502, 247.52], [-3.4553, 35.122]],
        "9.8500, 9.8553, 9.8528, 0.0014786", "14.029",
    ),
    (
        7, "nn17", "multiplicative",
        [[-2.0145, 16.694], [-1.4523, 17.178], [0.096302, 4.4458]],
        "11.593, 11.593, 11.593, 0", "14.762",
    ),
]  # fmt: skip


def rows() -> list[tuple[str, str, str, str]]:
    found = []
    for table, plant, error, gains, statistics, guarantee in DESIGNS:
        Kp, Ki, Kd = np.array(gains)[:, :, None]
        errors = json.loads(catalogue.path(f"{plant}_{error}_error").read_text())
        contents = {
            "objective": "hinf",
            "plant": json.loads(catalogue.path(plant).read_text()),
            "gain_error": errors | ({"side": "input"} if error == "multiplicative" else {}),
            "controller": {"type": "pid", "Kp": Kp, "Ki": Ki, "Kd": Kd, "tau": 0.015915},
            "certificate": {"claims": [{"type": "hinf"}]},
        }
        document = certify(contents, solver=Solver(), budget=Budget(30))
        samples = document["measured"]["samples"]
        figures = ", ".join(f"{samples[k]:.5g}" for k in ("best", "worst", "mean", "deviation"))
        design = f"{plant}, {error} errors"
        found += [
            (
                f"Liu, Table {table}: {design}",
                statistics,
                figures,
                f"least, largest, mean and deviation of the H∞ norm; {samples['count']} samples",
            ),
            (
                f"Liu, guaranteed level: {design}",
                guarantee,
                f"{document['bound']:.5g}",
                "proved for the printed gains, with one multiplier for each block",
            ),
        ]
    return found
