import pytest

import lmisyn
from lmisyn.verify.claims.true_delays import delayed_design_checks
from lmisyn.verify.documents.design import DesignDocument
from lmisyn.verify.documents.schema import parse

STATIC = {"type": "static", "sign": "u = +K y"}


@pytest.fixture(scope="module")
def design():
    return lmisyn.design({"G": "exp(-s)/s"}, "stabilize").to_dict()


@pytest.mark.parametrize(
    ("controller", "stable"),
    [
        ({**STATIC, "K": [[-1.5]]}, True),  # the critical gain is π/2
        ({**STATIC, "K": [[1.5]]}, False),
        ({**STATIC, "K": [[-1.9]]}, False),  # stable on the first-order Padé model
        ({**STATIC, "type": "dynamic", "order": 1, "K": [[0, -1], [1, -5]]}, True),
    ],
)
def test_the_true_delays_are_closed_with_positive_feedback(design, controller, stable):
    [check] = delayed_design_checks(parse(design | {"controller": controller}, DesignDocument))
    assert check.passed == stable


@pytest.mark.parametrize(
    ("field", "cause"),
    [({"lead_lag": [1, 1000]}, "unknown field 'lead_lag'"), ({"sign": "u = K (r - y)"}, "sign")],
)
def test_a_design_cannot_borrow_the_fields_of_a_tuning(design, field, cause):
    assert lmisyn.check(design).status == "verified"
    with pytest.raises(ValueError, match=cause):
        lmisyn.check(design | {"controller": design["controller"] | field})
