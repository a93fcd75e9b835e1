"""A dynamic controller that must itself be stable."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import lmisyn
from lmisyn.verify.claims.design.stable_controller import stable_controller_checks
from lmisyn.verify.documents.design import DesignDocument
from lmisyn.verify.documents.schema import parse

SAMPLE = Path(__file__).parents[2] / "samples" / "0.2.0" / "design-stable-controller.json"
# One real pole between the zeros at 1 and ∞: by parity interlacing, no stable controller serves.
INTERLACED = {"G": "(s - 1) / ((s - 2) * (s + 1))"}


def poles_of(result, order):
    return np.linalg.eigvals(result.controller.K[-order:, -order:])


def test_the_controller_is_stable_where_the_best_one_is_not(reference_norm):
    free = lmisyn.design("nn17", order="full")
    held = lmisyn.design("nn17", order="full", stable_controller=True, max_iterations=500)
    assert poles_of(held, 3).real.max() < 0 < poles_of(free, 3).real.max()
    assert held.status == "certified" and "this stable dynamic controller" in held.claim
    assert free.achieved < reference_norm("nn17", held) <= held.bound < 11.2  # the static optimum


@pytest.mark.parametrize("dt", [None, 0.1])
def test_units_and_feedthrough_do_not_move_the_limit(random_plant, dt):
    p = random_plant(4, dt=dt)
    p = p.replace(B2=1e3 * p.B2, D12=1e3 * p.D12, D22=100 * np.eye(2))
    result = lmisyn.design(p, order=2, stable_controller=True, max_iterations=300)
    poles = poles_of(result, 2)
    assert result.status == "certified" and (abs(poles) < 1 if dt else poles.real < 0).all()


def test_a_plant_that_needs_an_unstable_controller_gets_none():
    assert lmisyn.design(INTERLACED, order=2).status == "certified"
    result = lmisyn.design(INTERLACED, order=2, stable_controller=True, max_iterations=500)
    assert result.status == "not_found"


def test_an_unstable_controller_is_not_passed_off_as_stable():
    document = lmisyn.design(INTERLACED, order=2).to_dict() | {"stable_controller": True}
    verdict = lmisyn.check(document)
    assert verdict.status == "refuted"
    assert [check.name for check in verdict.checks if not check.passed] == ["stable controller"]


def passes(Ak, dt):
    K = np.pad(np.array(Ak, dtype=float), (1, 0)).tolist()
    plant = {"A": [[0.0]], "B2": [[1.0]], "C2": [[1.0]]} | ({"dt": dt} if dt else {})
    controller = {"type": "dynamic", "order": len(Ak), "K": K}
    fields = {"format": 1, "kind": "design", "plant": plant, "controller": controller}
    document = parse(fields | {"stable_controller": True}, DesignDocument)
    (check,) = stable_controller_checks(document)
    return check.passed


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from([None, 0.1]))
def test_the_exact_test_agrees_with_the_eigenvalues(seed, order, dt):
    Ak = np.random.default_rng(seed).normal(size=(order, order)) / np.sqrt(order)
    Ak -= 0.7 * np.eye(order) * (dt is None)
    poles = np.linalg.eigvals(Ak)
    growth = abs(poles).max() - 1 if dt else poles.real.max()
    assume(abs(growth) > 1e-9)
    assert passes(Ak, dt) == (growth < 0)


@pytest.mark.parametrize(
    ("Ak", "dt"),
    [
        ([[0]], None),
        ([[0, 1], [-1, 0]], None),
        ([[-1]], 1.0),
        ([[1]], 1.0),
        ([[-0.1, 0.3], [0.3, -0.9]], None),  # singular as typed, and stable as doubles
    ],
)
def test_a_pole_on_the_boundary_is_not_stable(Ak, dt):
    assert not passes(Ak, dt)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"controller": "pi"}, "goes with order"),
        ({"order": 1, "method": "ccp"}, "needs method 'auto'"),
        ({"order": 51}, "up to order 50"),
    ],
)
def test_what_is_not_supported_is_refused(options, words):
    with pytest.raises(lmisyn.InputError, match=words):
        lmisyn.design("nn17", stable_controller=True, **options)


def test_the_frozen_sample_is_certified():
    result = lmisyn.load(SAMPLE)
    assert result.status == "certified" and "stable dynamic controller" in result.claim
