import math

import numpy as np
import pytest

from lmisyn.verify.claims.figures import agrees
from lmisyn.verify.documents.design import Statistics


def close(name, stated, measured):
    return abs(stated - measured) <= (0.5 if name == "mean" else 0.01) * abs(measured)


@pytest.mark.parametrize(
    ("stated", "measured", "expected"),
    [
        ([[1.0, None]], np.array([[1.001, np.inf]]), True),
        ([[1.0, None]], np.array([[1.1, np.inf]]), False),
        ([1.0], [1.0, 1.0], False),
        (5.0, math.inf, False),
        (None, 5.0, False),
        ([0, 1], [1, 0], False),
        (Statistics(mean=1.4), {"mean": 1, "worst": math.inf}, True),
        (Statistics(best=1.4), {"best": 1}, False),
        (Statistics(mean=1.0, best=1.0), {"mean": 1}, False),
        (Statistics(), {"mean": 1}, False),
    ],
)
def test_stated_figures_agree_only_if_all_do(stated, measured, expected):
    assert agrees(stated, measured, close) is expected
