"""The energy-to-peak gain as an objective and as a limit."""

import control
import numpy as np
import pytest

import lmisyn

NAME = "energy-to-peak"
# x' = -x + w + u with z = (x, u). For u = -k x the variance of x is 1 / (2 (1 + k)).
TRADE_OFF = {"A": -1, "B1": 1, "B2": 1, "C1": [[1], [0]], "C2": 1, "D12": [[0], [1]]}


def by_slicot(loop):
    A, B, C, D = loop.A, loop.B, loop.C, loop.D
    Q = (control.dlyap if loop.dt else control.lyap)(A, B @ B.T, method="slycot")
    return np.sqrt(np.linalg.eigvalsh(C @ Q @ C.T + D @ D.T)[-1])


@pytest.mark.parametrize("method", ["auto", "ilmi", "ccl", "ccp"])
def test_the_optimum_of_a_first_order_plant(method):
    result = lmisyn.design(TRADE_OFF, NAME, method=method, max_iterations=80)
    assert result.status == "certified"  # (1 + k²) / (2 (1 + k)) is least at k = √2 − 1
    assert result.achieved == pytest.approx(np.sqrt(np.sqrt(2) - 1), rel=0.01)


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize("seed", range(3))
def test_the_gain_agrees_with_slicot_and_is_below_the_h2_norm(random_plant, seed, dt):
    plant = random_plant(seed, dt=dt, direct=bool(dt))
    result = lmisyn.design(plant, NAME, order=1, max_iterations=400)
    assert result.status == "certified"
    loop = result.closed_loop
    assert result.achieved == pytest.approx(by_slicot(loop), rel=1e-6)
    assert result.achieved < result.bound < 1.01 * result.achieved
    assert result.bound < control.norm(loop.to_control(), 2)


def test_as_a_limit():
    limit = {"norm": NAME, "level": 1, "outputs": [1]}
    result = lmisyn.design(TRADE_OFF, outputs=[0], limits=limit)
    assert result.status == "certified"
    assert -result.controller.K.item() == pytest.approx(1 + np.sqrt(3), rel=0.01)  # k² = 2 (1 + k)


@pytest.mark.parametrize(
    ("plant", "options"),
    [
        (TRADE_OFF, {"uncertainty": {"M": 1, "Na": 0.5}}),
        ([TRADE_OFF | {"A": -0.5}, TRADE_OFF | {"A": -1.5}], {"cover": "hull"}),
    ],
)
def test_the_bound_covers_the_slowest_plant(plant, options):
    result = lmisyn.design(plant, NAME, max_iterations=100, **options)
    k = -result.controller.K.item()
    worst = np.sqrt((1 + k**2) / (2 * (0.5 + k)))
    assert result.status == "certified"
    assert worst < result.bound < 1.02 * worst


def test_a_bound_below_the_gain_is_refuted(random_plant):
    plant = random_plant(0, direct=False)
    document = lmisyn.design(plant, NAME, order=1, max_iterations=200).to_dict()
    verdict = lmisyn.check(document | {"bound": 0.999 * document["achieved"]})
    assert verdict.status == "refuted"
    assert f"{NAME} proof" in [check.name for check in verdict.checks if not check.passed]
