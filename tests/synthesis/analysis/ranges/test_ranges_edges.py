"""The proof by edges must miss no root on the axis, however it is hidden."""

import numpy as np
import pytest
from flint import fmpz_poly
from hypothesis import given
from hypothesis import strategies as st

import lmisyn
from lmisyn.verify.documents.ranges import RangesDocument
from lmisyn.verify.documents.schema import parse
from lmisyn.verify.exact.gains import edges
from lmisyn.verify.exact.gains.loop import GainLoop
from lmisyn.verify.exact.gains.orthant import rule_out
from lmisyn.verify.exact.gains.signs import find

X = fmpz_poly([0, 1])
CUBIC = {"G": [["1/(s+1)^3"]]}


def vanishes(signs):
    return all(0 in possible for possible in signs)


@pytest.mark.parametrize(
    ("polynomials", "root"),
    [
        ([(3 * X - 7) ** 2], 7 / 3),
        ([X**3 * (2**200 * X - 1) * (2**201 * X - 3)], 2.0**-200),
        ([(X - 3**100) ** 2 * (X + 1)], 3.0**100),
        ([(X**2 - 2) * (X - 5), (X**2 - 2) * (6 - X)], 2**0.5),
        ([X**2 - 2, 10**40 * X**2 - 2 * 10**40 - 1], None),
        ([10**40 * (X - 1) ** 2 + 1], None),
        ([X * (X + 1)], None),
    ],
)
def test_common_positive_roots_are_found_exactly(polynomials, root):
    x = find(polynomials, vanishes)
    assert x is None if root is None else float(x) == pytest.approx(root, rel=1e-12, abs=0)


@pytest.mark.parametrize(("cross", "proved"), [(-5, True), (-6, False), (-7, False)])
def test_a_valley_that_runs_to_infinity(cross, proved):
    # u² + cross u v² + 9 v⁴ − 10⁶ v³ + 10³⁰ is negative far along u = 3 v² unless cross > −6.
    f = np.zeros((3, 5), dtype=object)
    f[2, 0], f[1, 2], f[0, 4], f[0, 3], f[0, 0] = 1, cross, 9, -(10**6), 10**30
    assert (rule_out([f], vanishes, lambda size: None) is None) == proved


@given(
    st.integers(0, 10**6),
    st.sampled_from([(2,), (3,), (2, 2), (3, 2), (2, 2, 2)]),
    st.sampled_from([1, 3, 1000]),
)
def test_a_planted_root_is_never_missed(seed, shape, size):
    random = np.random.default_rng(seed)
    point, square = random.integers(1, size + 2, len(shape)).tolist(), int(random.integers(1, 9))
    polynomial = random.integers(0, size + 1, (*shape, 5)).astype(object)
    at_point = polynomial
    for value in point:
        at_point = sum(layer * value**power for power, layer in enumerate(at_point))
    remainder = (fmpz_poly(list(at_point)) % (X**2 + square)).coeffs()
    polynomial[(0,) * len(shape)][: len(remainder)] -= [int(c) for c in remainder]
    found = edges.faults(polynomial, [(0.0, np.inf)] * len(shape), [[i] for i in range(len(shape))])
    # A fault on a lower face is no excuse: no gain of the factor may be held at its end.
    assert any(
        all(cell != 0 or length == 1 for cell, length in zip(f.cells, f.factor.shape, strict=False))
        for f in found
    )


def test_instability_inside_a_face_whose_edges_are_all_stable(abscissa):
    # Two oscillators in a ring, unstable only while the gains tune them to each other.
    G = [["1/(s^2+0.1s+1)", "0.3/(s^2+0.1s+1)"], ["-0.3/(s^2+0.1s+1)", "1/(s^2+0.1s+1)"]]
    document = lmisyn.ranges({"G": G}, box="0:inf,0:0.001").to_dict()
    assert document["status"] == "certified"
    assert lmisyn.check(document | {"ranges": [[0, None], [0, None]]}).status == "refuted"
    result = lmisyn.ranges({"G": G}, box="0:inf,0:inf")
    assert abscissa(result, result.counterexample) > 0


@pytest.mark.parametrize(("axis", "side", "end"), [(0, 1, 50.0), (1, 1, None), (2, 0, -3.0)])
def test_a_proof_by_edges_does_not_stretch(axis, side, end):
    document = lmisyn.ranges(CUBIC, controller="pid", box="0:2,0.1:0.5,0:inf").to_dict()
    assert document["status"] == "certified"
    assert "edges" in document["certificate"]
    document["ranges"][axis][side] = end
    assert lmisyn.check(document).status == "refuted"


def test_only_single_terms_of_the_same_entries_form_a_group():
    document = lmisyn.ranges(CUBIC, controller="pid", box="1:1,0.5:0.5,0:0").to_dict()
    assert GainLoop(parse(document, RangesDocument)).groups([0, 1, 2]) == [[0, 1, 2]]
    document["controller"]["Kd"] = [["ki"]]  # (1 + s²)/s is real on the unit circle
    document["parameters"] = ["kp", "ki"]
    assert GainLoop(parse(document | {"ranges": None, "nominal": None}, RangesDocument)).groups(
        [0, 1]
    ) == [[0], [1]]


def test_edges_do_not_judge_shared_gains_that_are_unbounded_in_opposite_directions():
    quadratic, up, down = np.ones((3, 3, 4), dtype=object), (0, np.inf), (-np.inf, 0)
    assert edges.applies(quadratic, [up, up], [[0, 1]])
    assert not edges.applies(quadratic, [up, down], [[0, 1]])
