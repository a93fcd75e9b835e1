"""A claim must be true of the numbers as typed, and not only of the nearest doubles."""

import re
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmisyn
from lmisyn.verify import check_document
from lmisyn.verify.claims.design.loops import DesignLoops

TANKS = {
    "A": [[-0.3, 0.1, 0.2], [0.1, -0.4, 0.3], [0.2, 0.3, -0.5]],
    "B2": [[1], [-1], [0]],
    "C2": [[1, 0, 0]],
}
IMPULSIVE = {"E": np.diag([1, 0, 0]), "A": [[-1, 1, 0], [1, 0.1, 0.3], [0, 0.3, 0.9]]}
QUICK = {"time_limit": 5, "max_iterations": 60}


@pytest.fixture
def doubles_only(designs, monkeypatch):
    """A file as the first release would have written it."""

    def make(*parts, **fields):
        with monkeypatch.context() as patch:
            patch.setattr(DesignLoops, "needs_second_reading", lambda *_: False)
            patch.setattr("lmisyn.verify.claims.design.judge.last_digit_checks", lambda *_: [])
            return designs.certified(*parts, **fields)

    return make


def closed_tanks(seed, n, typed):
    """Flows between tanks, and a pump between two of them: the total never changes."""
    flows = np.random.default_rng(seed).uniform(0.1, 1, (n, n)) * (1 - np.eye(n))
    flows = flows.round(2) if typed else flows
    A = flows - np.diag(flows.sum(axis=0))
    return {
        "A": A.round(2) if typed else A,
        "B2": np.eye(n, 1) - np.eye(n, 1, -1),
        "C2": np.eye(1, n),
    }


def test_closed_tanks_have_their_mode_named():
    result = lmisyn.design(TANKS, **QUICK)
    assert result.status == "not_found"
    assert "mode at s = 0 " in result.notes[0] and "as typed" in result.notes[0]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(3, 7), st.booleans(), st.booleans())
def test_no_gain_stabilises_closed_tanks(designs, seed, n, typed, sampled):
    plant = closed_tanks(seed, n, typed)
    if sampled:
        A = np.eye(n) + plant["A"] / 10
        plant |= {"A": A.round(3) if typed else A, "dt": 0.1}
    assert designs.judged(plant, -0.05)["status"] == "not_found"
    result = lmisyn.design(plant, **QUICK)
    assert not result.ok and re.search("mode at [sz] = ", result.notes[0])


@pytest.mark.parametrize("leak", [1e-9, 1e-11])
@pytest.mark.parametrize("typed", [True, False])
def test_a_slow_leak_is_certified(leak, typed):
    plant = closed_tanks(1, 3, typed)
    plant["A"] = plant["A"] - leak * np.eye(3)
    result = lmisyn.design(plant, **QUICK)
    assert result.status == "certified"
    assert result.achieved == pytest.approx(-leak, rel=1e-2)


@pytest.mark.parametrize("slow", [1e-9, 1e-20, np.pi * 1e-30])
def test_a_slow_mode_on_its_own_is_certified(designs, slow):
    designs.certified({"A": np.diag([-slow, 1]), "B2": [[0], [1]], "C2": [[0, 1]]}, -2)


def test_a_stored_proof_for_the_doubles_alone_is_no_success(doubles_only):
    verdict = lmisyn.check(doubles_only(TANKS, -1))
    assert verdict.status == "not_found"
    assert any(check.name == "as typed" for check in verdict.checks)


def test_a_limit_is_read_as_typed_too(designs, doubles_only):
    """As doubles 0.1 + 0.2 exceeds 0.3. As typed, the pole is on the edge of the region."""
    parts = {"A": -0.1, "B2": 1, "C2": 1}, -0.2, {"type": "stable", "decay": 0.3}
    assert lmisyn.check(doubles_only(*parts)).status == "not_found"
    assert designs.judged(*parts)["status"] == "not_found"


def test_a_plant_that_is_impulsive_as_typed_is_not_admissible():
    result = lmisyn.admissibility(IMPULSIVE)
    assert (result.status, result.outcome) == ("refuted", "impulsive")
    assert not lmisyn.design(IMPULSIVE | {"B2": [[1], [0], [0]], "C2": [[1, 0, 0]]}, **QUICK).ok


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.booleans())
def test_singular_algebraic_equations_are_never_admissible(seed, typed):
    left, right = np.random.default_rng(seed).uniform(0.1, 1, (2, 2))
    block = np.outer(left.round(1), right.round(1)).round(2) if typed else np.outer(left, right)
    A = np.block([[-np.ones((1, 1)), np.eye(1, 2)], [np.eye(2, 1), block]])
    assert not lmisyn.admissibility({"E": np.diag([1, 0, 0]), "A": A}).ok


def test_tanks_are_not_admissible_but_a_slow_leak_is():
    assert lmisyn.admissibility({"A": TANKS["A"]}).outcome == "unstable"
    assert lmisyn.admissibility({"A": TANKS["A"] - 1e-9 * np.eye(3)}).status == "certified"


def test_a_mode_that_only_the_doubles_hide_proves_nothing(designs):
    """(1, −1) A = λ (1, −1) holds exactly for these doubles, but not for their decimals."""
    third = 1 / 3
    plant = {"A": [[1.0, third], [0.25, 0.75 + third]], "B2": [[1], [1]], "C2": [[1, 0]]}
    plant["A"][0][1] = plant["A"][1][1] - 0.75
    document = designs.document(plant, None, structure={"type": "static"}, status="infeasible")
    document["certificate"]["infeasible"] = {"type": "unreachable", "vertex": 0}
    verdict = lmisyn.check(document)
    assert (verdict.status, verdict.checks[0].name) == ("not_found", "as typed")


STIFF = {"A": [[-1e-7, 0.1], [0, -0.3]], "B2": [[0], [1]], "C2": [[0, 1]]}


def test_a_false_second_witness_is_refuted(designs):
    document = designs.certified(STIFF, -1)
    claim = document["certificate"]["claims"][0]
    claim["witness_as_typed"] = claim["witness"]
    assert designs.status(document) == "certified"
    claim["witness_as_typed"] = {"decay": [{"P": [[1, 0], [0, -1]]}]}
    assert designs.proof_fails(document)


def test_a_true_claim_with_a_witness_for_the_doubles_stays_certified(designs):
    """A + Aᵀ is singular as typed, so P = I serves the doubles at best. The loop is stable."""
    plant = {"A": [[-0.1, 0.6], [0, -0.9]], "B2": [[0], [1]], "C2": [[0, 1]]}
    claim = {"type": "stable", "witness": {"decay": [{"P": [[1, 0], [0, 1]]}]}}
    document = designs.document(plant, 0, claim, status="certified")
    assert check_document(document).status == "verified"
    assert lmisyn.check(document).status == "certified"


def test_gains_that_cancel_a_direct_path_do_so_as_typed():
    """z sees the sum of three controls, and y the noise, so the gains must add up to zero."""
    plant = {
        "A": [[0.3, 1], [-1, -0.2]], "B1": [[1, 0], [0.5, 0]], "B2": [[1, 0, 0.3], [0, 1, 0.7]],
        "C1": [[1, 0], [0, 1], [0, 0]], "C2": [[1, 0.4]], "D12": [[0, 0, 0], [0, 0, 0], [1, 1, 1]],
        "D21": [[0, 1]],
    }  # fmt: skip
    result = lmisyn.design(plant, "h2", max_iterations=300)
    assert result.status == "certified"
    gains = result.controller.K.ravel().tolist()
    assert all(gains)
    assert sum(map(Fraction, gains)) == sum(Fraction(repr(k)) for k in gains) == 0
