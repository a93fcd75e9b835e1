"""Shimizu and Tamura's two unstable plants: the poles move left as Γ grows (Tables 1 and 2)."""

import numpy as np

import lmisyn

FOUR_STATES = {
    "A": [[0, 0, 1, 0], [3, 0, -3, 1], [-1, 1, 4, -1], [1, 0, -1, 0]],
    "B": np.eye(4, 2),
    "C": np.eye(2, 4, 2),
}
OUTPUT_GAIN = [[7.245, -5.815, 4.587, -0.6357], [-8.815, -0.7322, -2.839, -3.480]]

# The plant, the paper's choices, and its values of Γ.
TABLES = {
    "Table 1": (FOUR_STATES, {"integral": [[4, 1], [1, 4]]}, (1, 1.5, 2, 5)),
    "Table 2": (
        "quasi_pid_five_state",
        {"integral": [[1, 0.5], [0.5, 1]], "output_gain": OUTPUT_GAIN},
        (0.5, 1, 5, 10),
    ),
}

if __name__ == "__main__":
    for title, (plant, choices, gammas) in TABLES.items():
        print(title)
        slowest = 0.0
        for gamma in gammas:
            result = lmisyn.tune(plant, method="quasi-pid", gamma=gamma, **choices)
            poles = np.sort_complex(result.closed_loop.poles())[::-1]
            listed = ", ".join(f"{pole:.4g}" for pole in poles[poles.imag >= 0])
            print(f"  Gamma = {gamma:<4} {result.status}: {listed}")
            assert result.status == "certified" and result.achieved < slowest
            slowest = result.achieved
        print(f"  stability is lost at Gamma = {result.smallest_gamma:.4f}")
