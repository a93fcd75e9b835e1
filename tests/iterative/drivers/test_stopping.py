"""When the default search ends."""

import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmisyn
from lmisyn import Hinf, Plant
from lmisyn.iterative.budget import Budget
from lmisyn.iterative.drivers.descent.stopping import StoppingRule, unavoidable_level
from lmisyn.iterative.drivers.run import Candidate, Run, Standing
from lmisyn.problems.controllers.family import Family
from lmisyn.problems.controllers.plants import Plants
from lmisyn.problems.controllers.problem import formulate
from lmisyn.problems.controllers.structure import ControllerOptions
from lmisyn.problems.templates.requirements import Requirements

# x' = -x + w + u with z = (x, u). At rest x = w + u, so |z| ≥ |w|/√2, which u = -x attains.
LAG = Plant(-1, 1, 1, B1=1, C1=[[1], [0]], D12=[[0], [1]])


def problem_of(plant, objective):
    family = Family.read(plant, ControllerOptions())
    return formulate(Plants.read(plant), family, Requirements(objective))


def starts_until_the_end(merits, fresh=True):
    rule, best = StoppingRule(problem_of(LAG, lmisyn.H2())), None
    for count, merit in enumerate(merits, start=1):
        found = Candidate(Standing.FEASIBLE, merit, np.zeros(1), 1.0)
        best = min(best or found, found)
        if rule.is_met_after(found, fresh, best):
            return count
    return None


def test_the_less_the_starts_agree_the_longer_the_search():
    many, two, one = (starts_until_the_end([0.0] * k + [0.5] * 999) for k in (9, 2, 1))
    assert many <= 30 and 1.5 * many < two < one / 2


def test_starts_from_beside_the_best_do_not_confirm_it():
    assert starts_until_the_end([0.0] * 100, fresh=False) is None


def test_a_search_that_keeps_improving_goes_on():
    assert starts_until_the_end(-0.002 * np.arange(500)) is None


@pytest.mark.parametrize("dt", [None, 1.0])
def test_the_unavoidable_level_is_the_same_from_any_gain(dt):
    problem = problem_of(LAG.replace(A=0, dt=dt) if dt else LAG, Hinf())
    for gain in (-0.1, 0.5):
        assert unavoidable_level(problem, np.array([gain])) == pytest.approx(np.sqrt(0.5))


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([None, 0.1]))
def test_no_loop_is_below_the_unavoidable_level(seed, dt):
    normal = np.random.default_rng(seed).normal
    A = normal(size=(3, 3))
    A = 0.7 * A / np.linalg.norm(A, 2) - (dt is None) * np.eye(3)
    blocks = {"B1": (3, 2), "B2": (3, 1), "C1": (2, 3), "C2": (1, 3), "D12": (2, 1), "D21": (1, 2)}
    plant = Plant(A, D22=0.1, dt=dt, **{k: normal(size=size) for k, size in blocks.items()})
    level = unavoidable_level(problem_of(plant, Hinf()), np.array([0.001]))
    assert 0 < level <= lmisyn.design(plant, order="full", max_iterations=40).bound


def stages_of(plant, **options):
    stages = []
    result = lmisyn.design(plant, callback=lambda now: stages.append(now.stage), **options)
    return result, stages


def test_one_start_is_enough_if_it_meets_the_bound():
    hidden = np.diag([-1.0, -2])  # a second state, so that this is not state feedback
    plant = Plant(hidden, [1, 0], [1, 0], B1=[1, 1], C1=[[1, 0], [0, 0]], D12=[[0], [1]])
    result, stages = stages_of(plant)
    assert result.achieved == pytest.approx(np.sqrt(0.5), rel=1e-3)
    assert result.stop_reason == "converged" and stages.count("start") == 1


def test_an_exhaustive_search_uses_its_whole_budget():
    quick, stages = stages_of("nn17", objective="h2")
    full = lmisyn.design("nn17", "h2", exhaustive=True, max_iterations=3 * len(stages))
    assert (quick.stop_reason, full.stop_reason) == ("converged", "iteration_limit")
    assert full.achieved == pytest.approx(quick.achieved, rel=1e-3)


@pytest.mark.parametrize("method", ["auto", "ccp"])
def test_an_exhaustive_search_goes_on_past_the_optimum(method):
    result = lmisyn.design(LAG, method=method, exhaustive=True, max_iterations=100)
    assert result.stop_reason == "iteration_limit"


def test_exhaustive_is_a_truth_value():
    with pytest.raises(lmisyn.InputError, match="exhaustive must be"):
        lmisyn.design(LAG, exhaustive="no")


def test_a_slow_machine_finds_the_same_design(monkeypatch):
    quick, clock = lmisyn.design("nn17", seed=3), time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: 20 * clock())
    slow = lmisyn.design("nn17", seed=3, time_limit=3000)
    assert slow.stop_reason == "converged"
    assert slow.to_dict()["controller"] == quick.to_dict()["controller"]


def test_a_search_of_which_one_stage_ran_out_of_time_says_so():
    run = Run(Budget(1000))
    assert run.drive(lambda: run.budget.share(0.5).spent) == "stalled"
    assert run.drive(lambda: run.budget.share(0.5).share(0).spent) == "time_limit"
