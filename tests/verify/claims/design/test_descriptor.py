import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmisyn
from lmisyn.synthesis.design import admissibility
from lmisyn.verify.claims.design import closed_loop
from lmisyn.verify.claims.design.descriptor import schur_checks
from lmisyn.verify.documents.design_problem import plain_stability
from lmisyn.verify.exact.closed_loop import ClosedLoop, Implicit
from lmisyn.verify.numeric.norms import System
from lmisyn.verify.numeric.rounded import Rounded

PENCILS = {
    "irregular": ([[1, 0, 0], [0, 0, 0], [0, 0, 0]], [[-1, 0, 0], [0, 1, 0], [0, 0, 0]]),
    "impulsive": ([[1, 0, 0], [0, 0, 1], [0, 0, 0]], [[-1, 0, 0], [0, 1, 0], [0, 0, 1]]),
    "unstable": ([[1, 0, 0], [0, 1, 0], [0, 0, 0]], [[-1, 0, 0], [0, 0, 0], [0, 0, 1]]),
    "admissible": ([[1, 0, 0], [0, 1, 0], [0, 0, 0]], [[-1, 0, 0], [0, -2, 0], [0, 0, 1]]),
}
# x1' = x2 + w and 0 = x1 + u: impulsive, until u = −x2 + k x1 gives x1' = (1 + k) x1 + w.
PLANT = {
    "E": [[1, 0], [0, 0]],
    "A": [[0, 1], [1, 0]],
    "B1": [[1], [0]],
    "B2": [[0], [1]],
    "C1": [[1, 0]],
    "C2": np.eye(2),
}
GAIN = [[-3, -1]]


@pytest.mark.parametrize("outcome", PENCILS)
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_the_outcome_does_not_depend_on_the_coordinates(outcome, seed):
    random = np.random.default_rng(seed)
    left, right = (random.integers(-2, 3, (3, 3)) + 7 * np.eye(3) for _ in range(2))
    E, A = (left @ M @ right for M in PENCILS[outcome])
    result = admissibility({"E": E, "A": A})
    assert result.outcome == outcome
    assert result.status == ("certified" if outcome == "admissible" else "refuted")
    assert outcome in str(result)
    if outcome == "admissible":
        assert result.poles == pytest.approx([-1, -2])


def test_a_sampled_plant_needs_poles_in_the_unit_disc():
    E, A = PENCILS["admissible"]
    assert admissibility({"E": E, "A": A, "dt": 1}).outcome == "unstable"
    assert admissibility({"E": E, "A": np.array(A) / 3, "dt": 1}).status == "certified"


def test_a_purely_algebraic_plant_is_admissible():
    assert admissibility({"E": [[0]], "A": [[1]]}).status == "certified"


def test_an_e_that_is_singular_only_to_working_precision_is_not_certified():
    T = np.random.default_rng(0).normal(size=(3, 3))
    E, A = (T @ M @ T.T for M in PENCILS["admissible"])
    result = admissibility({"E": E, "A": A})
    assert (result.outcome, result.status) == ("admissible", "verified")
    assert "working precision" in result.notes[0]


def test_the_sample_file_stays_certified_until_it_is_edited(designs):
    path = Path(__file__).parents[3] / "samples" / "admissibility-format-1.json"
    assert lmisyn.load(path).status == "certified"
    document = json.loads(path.read_text())
    for outcome in ("irregular", "impulsive", "unstable"):
        E, A = PENCILS[outcome]
        assert designs.status(document | {"plant": {"E": E, "A": A}}) == "refuted"
        assert designs.status(document | {"outcome": outcome}) == "refuted"
    assert designs.proof_fails(
        designs.edited(document, "certificate.witness.decay.0.P", np.negative)
    )


def test_a_false_outcome_is_not_shown(tmp_path):
    E, A = PENCILS["impulsive"]
    path = tmp_path / "result.json"
    admissibility({"E": E, "A": A}).save(path)
    path.write_text(path.read_text().replace('"impulsive"', '"irregular"'))
    assert lmisyn.load(path).outcome == "impulsive"


def test_a_stable_plant_cannot_stand_in_for_the_one_that_is_shown():
    stable = {"A": [[-1]], "B2": [[0]], "C2": [[0]]}
    plant = {"A": [[1]], "vertices": [stable], "cover": "listed"}
    document = {"format": 1, "kind": "admissibility", "plant": plant, "certificate": {}}
    with pytest.raises(lmisyn.InputError, match="unknown field 'vertices'"):
        lmisyn.check(document | {"outcome": "admissible"})


@pytest.mark.parametrize("norm", ["hinf", "h2", "peak"])
def test_feedback_that_removes_an_impulse_is_certified(designs, norm):
    document = designs.certified(PLANT, GAIN, norm)
    assert document["achieved"] == pytest.approx(0.5)
    assert document["bound"] < 0.505
    done = {check.name for check in lmisyn.check(document).checks}
    assert {"generalised Schur form", "simulated consistent states"} <= done
    for gain in ([[-3, 0]], [[-1, 0]], [[0, -1]]):  # impulsive, irregular, unstable
        assert designs.proof_fails(designs.edited(document, "controller.K", gain))


@pytest.mark.parametrize("objective", ["stable", "hinf", "peak"])
def test_a_loop_with_no_dynamics(designs, objective):
    """0 = −2 x + w."""
    plant = {"E": 0, "A": 1, "B1": 1, "B2": 1, "C1": 1, "C2": 1}
    assert designs.certified(plant, -3, objective)["bound"] in (None, pytest.approx(0.5, rel=0.01))


def test_a_disturbance_in_the_algebraic_equation_is_a_direct_path(designs):
    plant = PLANT | {"B1": [[0], [1]], "C1": [[0, 1]]}  # z = s/(s + 2) w
    assert designs.certified(plant, GAIN, "hinf")["achieved"] == pytest.approx(1)
    assert designs.judged(plant, GAIN, "h2")["status"] == "not_found"


def test_an_output_that_differentiates_the_disturbance_is_ill_posed(designs):
    plant = {"E": 0, "A": 1, "B1": 1, "B2": 0, "C1": 0, "D12": 1, "C2": 1}
    document = designs.judged(plant, {"type": "pd", "Kp": 0, "Ki": 0, "Kd": 1}, "hinf")
    assert document["status"] == "not_found"
    assert "derivative of a disturbance" in document["notes"][0]


@given(st.integers(0, 10**6))
def test_the_reduced_loop_has_the_transfer_matrix_of_the_pencil(designs, random_plant, seed):
    G, K = random_plant(seed, states=4)
    random = np.random.default_rng(seed)
    E = random.integers(-3, 4, (4, 2)) @ random.integers(-3, 4, (2, 4))
    law = K @ np.linalg.inv(np.eye(2) - G["D22"] @ K)
    A, B = G["A"] + G["B2"] @ law @ G["C2"], G["B1"] + G["B2"] @ law @ G["D21"]
    C, D = G["C1"] + G["D12"] @ law @ G["C2"], G["D11"] + G["D12"] @ law @ G["D21"]
    reduced = System(*closed_loop(designs.document(G | {"E": E}, K)))
    assert reduced.response(0.7) == pytest.approx(C @ np.linalg.solve(0.7j * E - A, B) + D)


def test_uncertainty_in_e(designs):
    """With E11 = 1 + δ/2 the pole is −2/(1 + δ/2), at slowest −4/3."""
    errors = {"M": [[0.5], [0]], "Ne": [[1, 0]]}
    claim = {"type": "stable", "decay": 1.33}
    document = designs.certified(PLANT, GAIN, claim, uncertainty=errors)
    assert document["achieved"] == pytest.approx(-4 / 3)
    assert designs.proof_fails(designs.edited(document, "certificate.claims.0.decay", 1.34))


def test_uncertainty_that_raises_the_rank_of_e_is_no_success(designs):
    """However small, δ x2' in the algebraic equation adds a pole of either sign."""
    document = designs.judged(PLANT, GAIN, uncertainty={"M": [[0], [1e-9]], "Ne": [[0, 1]]})
    assert document["status"] == "not_found"


def test_the_schur_form_rejects_an_unstable_pencil():
    none = Rounded.zeros(2, 0)
    loop = ClosedLoop(Rounded([[0, 1], [1, -1]]), none, none.T, Rounded.zeros(0, 0), None)
    [check] = schur_checks(Implicit(Rounded(PLANT["E"]), none.T, loop), 1, plain_stability(None))
    assert not check.passed
