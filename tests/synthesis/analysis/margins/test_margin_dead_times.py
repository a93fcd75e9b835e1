"""Exact proofs on true dead times."""

import math

import numpy as np
import pytest

import lmisyn
from lmisyn import InputError, margins
from lmisyn.iterative.regions.splitting import Stuck
from lmisyn.verify.exact.delays import proves, proves_nominal

AMPLE = 600  # seconds, so that no outcome depends on the machine's speed


@pytest.fixture(scope="module")
def integrator():
    return margins({"G": "exp(-s)/s"}, time_limit=AMPLE)


def test_a_delayed_integrator_is_certified_up_to_its_closed_form(integrator):
    assert integrator.status == "certified"
    assert "added common delay" in integrator.claim
    for certified in (integrator.delay["common"]["certified"], integrator.phase["certified"]):
        assert 0.9998 < certified / (math.pi / 2 - 1) < 1


def test_an_unstable_process_is_certified_up_to_its_closed_form():
    result = margins({"G": "2*exp(-0.3*s)/(s-1)"}, time_limit=AMPLE)  # crosses over at √3
    assert 0.9998 < result.delay["common"]["certified"] / (math.pi / 3 / 3**0.5 - 0.3) < 1


@pytest.mark.parametrize("kind", ["delay", "phase"])
def test_no_proof_reaches_past_the_boundary(integrator, read, cells, kind):
    size = math.pi / 2 - 1 + 1e-7
    box = np.array([[-size * (kind == "phase"), size]])
    assert isinstance(cells(read(integrator.to_dict())[0], kind, box), Stuck)


def test_a_witness_does_not_prove_a_longer_dead_time(integrator, read):
    document = integrator.to_dict()
    box = np.array([[0, 0.57]])
    for delay, nominal, margin in ((1, True, True), (1.01, True, False), (1.58, False, False)):
        document["plant"]["G"][0][0]["delay"] = delay
        loop, witnesses = read(document)
        assert proves(loop, "delay", box, witnesses["delay.common"], True) == margin
        assert proves_nominal(loop, witnesses["nominal"]) == nominal


def test_stability_without_the_dead_time_is_not_enough(integrator):
    document = integrator.to_dict()
    del document["certificate"]["nominal"]["dead_times"]
    with pytest.raises(InputError, match="'dead_times' is missing"):
        lmisyn.check(document)


def test_a_transfer_matrix_has_no_part_that_the_proof_ignores(integrator):
    document = integrator.to_dict()
    document["plant"]["delay"] = 5
    with pytest.raises(InputError, match="unknown field 'delay'"):
        lmisyn.check(document)


def test_a_functional_of_the_loop_without_dead_time_proves_nothing(integrator, read):
    free, box = margins({"G": "1/s"}, order=2).to_dict(), np.array([[0, 1.5]])
    loop, witnesses = read(free)
    assert proves(loop, "delay", box, witnesses["delay.common"], True)
    assert not proves(read(integrator.to_dict())[0], "delay", box, witnesses["delay.common"], True)


@pytest.mark.parametrize("at", ["input", "output"])
@pytest.mark.parametrize(("sign", "factor"), [("u = K (r - y)", 1), ("u = +K y", -1)])
def test_the_exact_form_has_the_response_of_the_process(read, at, sign, factor):
    texts = [["(s+2)*exp(-s)/(3*s+1)", "exp(-2*s)/(s^2+s+3)"], ["exp(-s)/(7*s)", "0.3"]]
    gains = np.random.default_rng(0).normal(size=(3, 2, 2))
    controller = dict(zip(("Kp", "Ki", "Kd"), (factor * gains).tolist(), strict=True))
    controller |= {"type": "pid", "tau": 0.25, "sign": sign}
    plant = lmisyn.load_plant({"G": texts}).to_dict()
    form, _ = read({"plant": plant, "controller": controller, "at": at})

    s = 0.7j
    G = np.array([[(s + 2) / (3 * s + 1), np.exp(-s) / (s * s + s + 3)], [1 / (7 * s), 0]])
    G = G * np.exp(-s) + [[0, 0], [0, 0.3]]
    K = gains[0] + gains[1] / s + gains[2] * s / (0.25 * s + 1)
    L = K @ G if at == "input" else G @ K
    A, B, C, D = (M.to_float() for M in form.whole)
    T = C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + D
    shifts = np.expm1(-s * np.array([0, 0, *form.dead_times]))
    delayed = np.linalg.solve(np.eye(4) - T * shifts, T)[:2, :2]
    assert delayed == pytest.approx(-np.linalg.solve(np.eye(2) + L, L))


def test_two_separate_loops_are_certified_each_up_to_its_own_limit():
    result = margins({"G": [["exp(-s)/s", "0"], ["0", "2*exp(-0.5*s)/s"]]}, time_limit=AMPLE)
    limits = np.array([math.pi / 2 - 1, math.pi / 4 - 0.5])
    alone = [entry["certified"] for entry in result.delay["loops"]]
    for certified in (alone, np.array(result.delay["box"]["certified"])[:, 1]):
        assert (0.995 * limits < certified).all()
        assert (certified < limits).all()


@pytest.mark.parametrize(
    ("plant", "why"),
    [
        ("0.5*exp(-s)", "1 to 60 poles"),
        ("0.2*exp(-5*s)/(s^2+0.1*s+1)", "all shorter dead times"),  # unstable at a delay of 2
    ],
)
def test_a_loop_beyond_the_proof_is_only_measured(plant, why):
    result = margins({"G": plant}, time_limit=AMPLE)
    assert result.status == "verified"
    assert result.delay["common"]["certified"] is result.phase["certified"] is None
    assert why in result.to_dict()["notes"][-1]
