"""The checker of gain ranges must reject whatever does not follow."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import lmisyn
from lmisyn.verify.exact.gains.bernstein import Bernstein
from lmisyn.verify.exact.routh import hurwitz_minors, is_hurwitz

SAMPLE = Path(__file__).parents[3] / "samples" / "ranges-format-1.json"
CUBIC = {"A": [[0, 1, 0], [0, 0, 1], [-1, -3, -3]], "B": [[0], [0], [1]], "C": [[1, 0, 0]]}
# s³ + (1 + k) s² + (1 + k) s + 4k has poles on the axis at k = 1, and is stable at other k > 0.
TOUCHING = {"A": [[0, 1, 0], [0, 0, 1], [0, -1, -1]], "B": [[0], [0], [1]], "C": [[4, 1, 1]]}


def edited(document, path, value):
    parent = document
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = value
    return document


def test_frozen_sample_keeps_its_status():
    assert lmisyn.load(SAMPLE).status == "certified"


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("ranges", 0, 0), -3.9),
        (("ranges", 1, 1), None),
        (("plant", "A", 0, 0), 1.0),
        (("plant", "B2", 1, 1), 4.5),
        (("nominal", 0), 50.0),
        (("destabilising", 0, 0), [0.0, 0.0]),
        (("destabilising", 0, 0), [-3.7921, 0.0]),
        (("destabilising", 0, 1), [3.0, 100.0]),
        (("counterexample",), [0.0, 0.0]),
        (("certificate",), None),
        (("certificate", "frequency"), []),
        (("certificate", "constant"), [[[0.0]]]),
        (("certificate", "constant"), [[[-1.0]]]),
        (("certificate", "leading"), [[5, 0]]),
        (("controller", "Kp"), [[None, "kp1"], ["kp2", None]]),
        (("status",), "infeasible"),
    ],
)
def test_edits_are_refuted(path, value):
    assert lmisyn.check(edited(json.loads(SAMPLE.read_text()), path, value)).status == "refuted"


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("ranges", 0), [1, -1]),
        (("ranges",), None),
        (("plant", "D"), [[1, 0], [0, 1]]),
        (("plant", "dt"), 0.1),
        (("controller", "sign"), "u = K y"),
        (("controller", "Ki"), [["kp1", None], [None, None]]),
        (("controller", "integrated"), [0]),
        (("controller", "K"), [[100, 0], [0, 100]]),
        (("controller", "Kp"), [["kp1", None], {"kp2": 0, "kp1": 0}]),
        (("parameters",), ["kp1", "kp1"]),
        (("certificate", "leading"), [[0, 10**6]]),
        (("certificate", "method"), "trust"),
    ],
)
def test_malformed_files_are_bad_input(path, value):
    with pytest.raises(lmisyn.InputError):
        lmisyn.check(edited(json.loads(SAMPLE.read_text()), path, value))


def test_a_false_counterexample_is_not_repeated(tmp_path):
    document = lmisyn.ranges(CUBIC, box="0:9").to_dict() | {"counterexample": [1.0]}
    (tmp_path / "r.json").write_text(json.dumps(document))
    assert "does not follow" in lmisyn.load(tmp_path / "r.json").claim


def test_false_infeasibility_is_refuted():
    document = lmisyn.ranges({"G": [["1/s^2"]]}).to_dict()
    assert document["status"] == "infeasible"
    stabilisable = {"A": [[1.0]], "B2": [[1.0]], "C2": [[1.0]]}
    assert lmisyn.check(document | {"plant": stabilisable}).status == "refuted"


def test_a_wholly_unstable_box_is_not_certified():
    document = lmisyn.ranges(CUBIC, box="1:2").to_dict()
    assert lmisyn.check(document | {"ranges": [[9, 10]], "nominal": [9.5]}).status == "refuted"


@pytest.mark.parametrize("method", ["polytopic", "extended"])
def test_lmi_certificate_does_not_stretch(method):
    document = lmisyn.ranges(CUBIC, box="0:7", method=method).to_dict()
    assert document["status"] == "certified"
    assert lmisyn.check(document | {"ranges": [[0, 8]]}).status == "refuted"


@pytest.mark.parametrize(("high", "status"), [(np.nextafter(8, 0), "certified"), (8.0, "refuted")])
def test_the_last_bit_decides(high, status):
    assert lmisyn.ranges(CUBIC, box=[(0, high)]).status == status


def test_a_single_marginal_point_inside_is_never_certified():
    assert lmisyn.ranges(TOUCHING, box="0.3:2.9").status in ("refuted", "not_found")
    grown = lmisyn.ranges(TOUCHING, nominal=0.5)
    assert grown.status == "certified"
    assert 0.99 < grown.ranges[0, 1] < 1


def test_instability_between_stable_corners_is_found(abscissa):
    result = lmisyn.ranges(TOUCHING | {"C": [[4.001, 1, 1]]}, box="0.1:30")
    assert result.status == "refuted"
    assert abscissa(result, result.counterexample) > 0


@given(st.lists(st.integers(1, 30), min_size=2, max_size=8))
def test_routh_table_gives_the_hurwitz_determinants(a):
    n = len(a) - 1
    H = sympy.Matrix(n, n, lambda i, j: a[q] if 0 <= (q := n - 1 - 2 * j + i) <= n else 0)
    minors = list(hurwitz_minors(a))
    assert minors == [H[:i, :i].det() for i in range(1, len(minors) + 1)]
    rightmost = np.roots(a[::-1]).real.max()
    assert abs(rightmost) < 1e-6 or is_hurwitz(a) == (rightmost < 0)


@given(
    st.sampled_from([(-5.0, 7.0), (3.0, np.inf), (-np.inf, 3.0), (-np.inf, np.inf), (0.1, 3.0)]),
    st.lists(st.integers(-3, 3), max_size=12),
)
def test_no_cuts_hide_a_double_zero(ends, powers):
    cover = Bernstein(np.array([[9, -6, 1]], dtype=object), [ends])
    cuts = iter(powers)
    while cover.pending:
        if cover.pending[-1].is_positive(np.ones((1, 1))):
            cover.pending.pop()
        elif (power := next(cuts, None)) is None:
            break
        else:
            cover.cut(0, power)
    assert cover.pending
