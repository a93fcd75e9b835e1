"""What a design prints says no more than was proved."""

import numpy as np
import pytest

import lmisyn

QUICK = {"time_limit": 20, "max_iterations": 300}
BLOCKING = {"A": [[-1, 0], [0, -2]], "B2": [[1], [1]], "C2": [[1, -2]]}  # a zero at s = 0
ONE_STATE = {"A": 1, "B1": [[1, 0]], "B2": 1, "C1": [[1], [0]], "D12": [[0], [1]], "C2": 1}


def printed_gain(text):
    rows = text.split("K (u = +K y)\n")[1].split("\n\n")[0].splitlines()
    return np.array([row.split() for row in rows if row.strip("- ")], dtype=float)


@pytest.mark.parametrize("n", [3, 4, 5])
def test_printed_gains_keep_the_decay_of_a_multiple_pole(n):
    """The trace is fixed, so the best gain puts n poles at one point, where they are touchy."""
    A = np.eye(n, k=1) - np.pi * np.diag(np.eye(n)[-1])
    B, C = np.eye(n)[:, -1:], np.eye(n)[:-1]
    result = lmisyn.design({"A": A, "B2": B, "C2": C}, "decay", **QUICK)
    decay = float(result.claim.split("above ")[1])
    assert result.status == "certified" and decay > 0.8 * np.pi / n
    for text in (str(result), str(result.controller)):
        assert np.linalg.eigvals(A + B @ printed_gain(text) @ C).real.max() < -decay


def test_a_gain_is_printed_with_the_digits_that_it_needs():
    plant = {"A": 1, "B2": 1, "C2": 1}
    for gain, shown in [(-np.pi, -3.14159), (-1 - 1e-7 * np.pi, -1.00000031)]:
        result = lmisyn.design(plant, pattern={"fixed": [[gain]]})
        assert result.status == "certified" and printed_gain(str(result)) == shown


def test_an_impossibility_names_the_family_that_it_covers():
    assert (
        "with an integrator on every measurement" in lmisyn.design(BLOCKING, controller="pi").claim
    )
    noisy = ONE_STATE | {"D21": [[0, 1]]}
    for options, words in [
        ({"controller": "pd", "tau": 0.1}, "no filtered PD controller gives"),
        ({"order": 1}, "no proper dynamic controller of order 1 gives"),
    ]:
        result = lmisyn.design(noisy, "hinf", level=1, **options, **QUICK)
        assert result.status == "infeasible" and result.claim.startswith(words)
        assert "No proper controller" in result.notes[0]
