"""Small files that would keep the checker busy for hours get an answer at once."""

import numpy as np
import pytest

import lmisyn
from lmisyn import InputError
from lmisyn.synthesis.results.output import plain

STABLE = {"A": -1, "B2": 1, "C2": 1}
PROVED = {"type": "stable", "witness": {"decay": [{"P": [[1]]}]}}
SIGN = "u = K (r - y)"


def scattered(*shape):
    """Entries over three hundred decades, whose exact inverse is very long."""
    random = np.random.default_rng(0)
    return random.normal(size=shape) * 10.0 ** random.integers(-300, -1, shape)


def test_too_many_measurements_are_refused(designs):
    plants = {"vertices": [STABLE] * 256, "cover": "listed"}
    with pytest.raises(InputError, match="limit of 2048"):
        lmisyn.check(designs.document(plants, 0, *["stable"] * 9))


def test_a_small_plant_with_long_signals_is_refused(designs):
    row = np.full((1, 2000), 1e-5)
    wide = designs.document(STABLE | {"B1": row, "C1": row.T}, 0, "hinf")
    for document in (wide, designs.document(STABLE, 0, uncertainty={"M": row, "Na": row.T})):
        with pytest.raises(InputError, match="too large to check"):
            lmisyn.check(document)


def test_no_proof_is_tried_where_an_inverse_is_too_long(designs):
    looped = {"A": -1, "B2": np.ones((1, 40)), "C2": np.ones((40, 1)), "D22": scattered(40, 40)}
    algebraic = {"E": np.diag([1] + [0] * 39), "A": scattered(40, 40) - np.eye(40)}
    algebraic |= {"B2": np.ones((40, 1)), "C2": np.ones((1, 40))}
    for plant, K in ((looped, scattered(40, 40) / 100), (algebraic, 0)):
        assert designs.status(designs.document(plant, K)) == "verified"
        assert "no exact proof" in lmisyn.check(designs.document(plant, K, PROVED)).reason


def test_routh_gives_way_to_the_eigenvalues():
    plant = {"E": np.eye(14) + scattered(14, 14), "A": scattered(14, 14) - np.eye(14)}
    document = {"kind": "admissibility", "outcome": "admissible", "certificate": {}, "plant": plant}
    assert lmisyn.check(plain({"format": 1, **document})).status == "verified"


@pytest.mark.parametrize(
    ("names", "claim"), [("E", "stable"), ("", {"type": "stable", "decay": 1e-300})]
)
def test_a_hidden_mode_that_is_too_costly_to_find_is_not_shown(designs, names, claim):
    random, n = np.random.default_rng(0), 30 if names else 60
    plant = {name: random.normal(size=(n, n)) for name in "A" + names}
    plant |= {"B2": np.full((n, 1), len(names)), "C2": np.ones((1, n))}
    document = designs.document(plant, None, claim, structure={"type": "static"})
    document["certificate"]["infeasible"] = {"type": "unreachable", "vertex": 0}
    assert designs.proof_fails(document)


def test_a_sinusoid_that_overflows_gets_a_verdict(designs):
    plant = {"A": -1, "B1": np.ones((1, 4)), "B2": 1, "C1": np.ones((4, 1)), "C2": 1}
    plant |= {"D11": [[-1e308, 1e308, -1e308, -1e308], *np.eye(4)[1:]], "D21": np.ones((1, 4))}
    document = designs.document(plant, None, "hinf", structure={"type": "static"}, lower_bound=1)
    entry = {"proved": True, "vertex": 0, "derivative": False}
    document["certificate"]["lower_bound"] = entry | {"witness": {"side": "y", "frequency": None}}
    assert designs.status(document) == "not_found"
