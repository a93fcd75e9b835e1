import json
from pathlib import Path

import numpy as np
import pytest

from lmisyn import InputError, check
from lmisyn.synthesis.results.output import plain
from lmisyn.verify.exact.lure import decays
from lmisyn.verify.exact.matrix import Exact

SAMPLE = Path(__file__).parents[2] / "samples/synchronisation-format-1.json"
SIGN = "u = K (r - y)"


def document(system, controller=None, **fields):
    head = {"format": 1, "kind": "synchronisation", "requirements": {"min_decay": 0}}
    controller = controller and {"type": "static", "sign": SIGN, **controller}
    return plain({**head, "system": system, "controller": controller, **fields})


def scalar(A, B, K, P, achieved):
    """e' = (A − K + B slope) e, with a slope from 0 to 1."""
    system = {"A": [[A]], "B": [[B]], "C": [[1]], "H": [[1]], "sector": [1]}
    certificate = {"decay": 0, "P": [[P]], "S": [abs(B)]}
    return document(system, {"K": [[K]]}, bound=0, achieved=achieved, certificate=certificate)


def test_the_frozen_sample_keeps_its_status():
    assert check(SAMPLE).status == "certified"


@pytest.mark.parametrize(
    "edit",
    [
        lambda d: d.update(bound=1.01 * d["bound"]),
        lambda d: d.update(achieved=2 * d["achieved"]),
        lambda d: d.update(controller=None),
        lambda d: d["certificate"].update(decay=2 * d["bound"]),
        lambda d: d["certificate"].update(S=[0.0]),
        lambda d: d["system"].update(sector=[5.0]),
        lambda d: d["controller"].update(Kp=[[0.0, 0.0]] * 3),
        lambda d: d["controller"].update(Kd=(-np.eye(3, 2)).tolist()),
        lambda d: d["requirements"].update(max_gain=0.1),
        lambda d: d["requirements"].update(min_decay=100),
    ],
)
def test_edits_are_refuted(edit):
    edit(edited := json.loads(SAMPLE.read_text()))
    assert check(edited).status == "refuted"


@pytest.mark.parametrize(("sign", "holds"), [(1, True), (-1, False)])
def test_an_indefinite_p_proves_nothing(sign, holds):
    # The block matrix is negative definite for both signs, so only P ≻ 0 tells them apart.
    A, B, C = np.diag([-3.0, -sign]), np.array([[1.0], [0]]), np.array([[1.0, 0]])
    P = np.diag([1.0, sign])
    whole = np.block([[P @ A + A.T @ P, P @ B + C.T], [B.T @ P + C, -2 * np.eye(1)]])
    assert np.linalg.eigvalsh(whole).max() < 0
    assert decays((Exact(A), Exact(B), Exact(C)), 0, P, np.ones(1)) is holds
    system = {"A": A, "B": B, "C": C, "H": C, "sector": [1]}
    claims = {"bound": 0, "achieved": sign, "certificate": {"decay": 0, "P": P, "S": [1]}}
    verdict = check(document(system, {"K": [[0], [0]]}, **claims))
    assert {c.name: c.passed for c in verdict.checks}["Lyapunov function"] is holds
    assert verdict.status == ("certified" if holds else "refuted")


def test_a_proof_for_the_doubles_alone_does_not_certify():
    # As typed 0.1 + 0.7 − 0.8 is zero; the doubles give −8e-17.
    verdict = check(scalar(0.1, 0.7, 0.8, P=1, achieved=8e-17) | {"status": "certified"})
    assert verdict.status == "not_found"
    assert "rounding" in verdict.why_lowered
    assert check(scalar(0.1, 0.7, 0.9, P=1, achieved=0.1)).status == "certified"


def test_a_proof_that_hangs_on_a_computed_numbers_last_digit_does_not_certify():
    # Under both readings K exceeds A + B, but only by the rounding of its own computation.
    verdict = check(scalar(0.1, 0.2, 0.1 + 0.2 + 1e-16, P=1, achieved=1e-16))
    assert {c.name: c.passed for c in verdict.checks}["Lyapunov function"]
    assert verdict.status == "not_found"


@pytest.mark.parametrize(
    ("A", "B", "status"), [(-0.3, 0.1, "infeasible"), (-0.30001, 0.1, "refuted")]
)
def test_an_unseen_mode_must_be_unstable(A, B, status):
    system = {"A": [[A]], "B": [[B]], "C": [[3]], "H": [[0]], "sector": [1]}
    proof = {"edge": "upper", "infeasible": {"type": "unseen", "vertex": 0}}
    assert check(document(system, certificate=proof)).status == status


def test_a_mode_that_is_unstable_in_the_doubles_alone_is_not_infeasible():
    # The slow mode is at −1e-17 as typed; in doubles 0.1 · 3 − 0.3 adds 2.8e-17.
    system = {"A": [[-0.3, 1e-17], [-1, -1]], "B": [[0.1], [0]], "C": [[3, 0]], "H": [[0, 0]]}
    proof = {"edge": "upper", "infeasible": {"type": "unseen", "vertex": 0}}
    verdict = check(document(system | {"sector": [1]}, certificate=proof, status="infeasible"))
    assert verdict.status == "not_found"
    assert "doubles only" in verdict.why_lowered


def test_a_derivative_whose_exact_inverse_is_too_long_is_refused():
    random = np.random.default_rng(0)
    scattered = random.normal(size=(40, 40)) * 10.0 ** random.integers(-300, -1, (40, 40))
    system = dict.fromkeys("ABCH", scattered) | {"sector": np.ones(40)}
    gains = dict.fromkeys(("Kp", "Ki", "Kd"), scattered) | {"type": "pid"}
    with pytest.raises(InputError, match="too many decades"):
        check(document(system, gains))
