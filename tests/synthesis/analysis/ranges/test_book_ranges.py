"""Chapter 3 of Wang, Ye, Cai and Hang, against closed forms and the printed figures."""

import itertools

import numpy as np
import pytest
import sympy

import lmisyn

FIRST_ORDER = {"A": -np.eye(2), "B": [[1, 2], [3, 4]], "C": np.eye(2)}
EXAMPLE = "gain_range_example"
WIDE = {"A": [[-1, 1, 0], [0, 0, 0], [1, 2, 0]], "B": [[0, 0], [1, 0], [0, 1]], "C": [[0, 0, 1]]}
# The book's box for u = +K y, with the signs changed.
WIDE_BOX = [(2.7, 50), (3.7, 12.9), (2.2, 9.3), (1.7, 6.3)]


def test_common_range_of_section_3_2():
    result = lmisyn.ranges(FIRST_ORDER, common=True)
    exact = (5 + np.array([-1, 1]) * 33**0.5) / 4
    assert result.status == "certified"
    assert result.ranges[0] == pytest.approx(exact, rel=2e-6)
    below, above = result.destabilising[0]
    assert below[0] <= exact[0] < result.ranges[0, 0] < result.ranges[0, 1] < exact[1] <= above[0]


def test_closed_form_of_section_3_2():
    k1, k2 = sympy.symbols("kp1 kp2", real=True)
    expected = sympy.And(k1 + 4 * k2 + 2 > 0, k1 + 4 * k2 + 1 - 2 * k1 * k2 > 0)
    assert lmisyn.ranges(FIRST_ORDER).region() == expected


@pytest.mark.parametrize(
    ("controller", "nominal", "expected"),
    [
        ("p", None, [-0.55221, 1.55221]),
        ("pd", None, [2 - 5**0.5, 1.55221]),
        ("pid", 5, [2 + 5**0.5, np.inf]),
    ],
)
def test_common_ranges_of_example_3_6_1(controller, nominal, expected):
    result = lmisyn.ranges(EXAMPLE, controller=controller, common=True, nominal=nominal)
    assert result.status == "certified"
    assert result.ranges[0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("controller", "gains", "box", "stable"),
    [
        ("p", None, "-1.6556:1.2,-0.45225:100", False),
        ("pi", None, "-15.4516:1.0542,4.9458:100,-1.0545:-0.0001,4.9451:5.055", False),
        ("pi", None, "-1.9482:0.7263,-0.1479:100,-0.1:-0.05,0.1:1.1035", False),
        ("pd", "shared", "-0.5522:0.6578,0.6577:2.0822", True),
        ("pd", "shared", "1.5515:100,4.2389:100", False),
        ("pd", "shared", "-100:-0.5683,-100:-0.2361", True),
        ("pid", "shared", "4.3454:6.6138,4.3454:6.6138,4.3454:6.6138", True),
        ("pid", "shared", "1.5344:100,5.4603:100,5.2821:100", True),
    ],
)
def test_boxes_of_example_3_6_1(controller, gains, box, stable, abscissa):
    result = lmisyn.ranges(EXAMPLE, controller=controller, gains=gains, box=box)
    assert result.status == ("certified" if stable else "refuted")
    if not stable:
        assert tuple(result.counterexample) in itertools.product(*result.ranges)
        assert abscissa(result, result.counterexample) > 0


def test_box_3_51_is_unstable_between_its_stable_corners(abscissa):
    result = lmisyn.ranges(EXAMPLE, box="-3.7958:1.39685,-0.3529:4.0967")
    assert all(abscissa(result, corner) < 0 for corner in itertools.product(*result.ranges))
    assert result.status == "refuted"
    assert abscissa(result, result.counterexample) > 0


def test_box_of_example_3_7_1():
    assert lmisyn.ranges(WIDE, controller="pi", box=WIDE_BOX).status == "certified"


def test_growth_of_example_3_7_1(assert_sound_and_tight):
    result = lmisyn.ranges(WIDE, controller="pi", nominal=[5, 6, 7, 4], relax=1)
    assert result.parameters == ["kp11", "kp21", "ki11", "ki21"]
    assert_sound_and_tight(result)


@pytest.mark.parametrize("controller", ["p", "pi", "pd", "pid"])
def test_growth_of_example_3_6_1(controller, assert_sound_and_tight):
    gains = "shared" if controller == "pid" else None
    assert_sound_and_tight(lmisyn.ranges(EXAMPLE, controller=controller, gains=gains))


def test_shifted_growth_of_section_3_5():
    result = lmisyn.ranges(FIRST_ORDER, shift="high,low")
    assert result.ranges == pytest.approx(np.array([[1.2468, 4], [-0.8117, 1.25]]), abs=0.01)


@pytest.mark.parametrize("method", ["polytopic", "extended"])
@pytest.mark.parametrize(
    ("controller", "box"),
    [("p", "2:9"), ("pi", "2:9,1:5"), ("pd", "2:9,0:3"), ("pid", "2:2,1:1,-0.5:3")],
)
def test_lmi_tests_prove_boxes(method, controller, box):
    result = lmisyn.ranges({"A": 1, "B": 1, "C": 1}, controller=controller, box=box, method=method)
    assert result.status == "certified"
    assert result.to_dict()["certificate"]["method"] == method


def test_growth_by_lmi_reaches_the_exact_range():
    plant = {"G": [["(1-s)/(s+1)^2"]]}
    result = lmisyn.ranges(plant, method="polytopic")
    assert result.status == "certified"
    assert result.ranges[0] == pytest.approx([-1, 2], rel=0.01)
