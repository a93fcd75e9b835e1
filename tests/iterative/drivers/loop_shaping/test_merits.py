import numpy as np
import pytest
from pytest import approx

from lmisyn import TransferMatrix
from lmisyn.iterative.drivers.loop_shaping.expansion import ClosedLoop, Frequencies
from lmisyn.iterative.drivers.loop_shaping.merits import AbsoluteError, IntegralAction, LimitBarrier
from lmisyn.iterative.drivers.loop_shaping.problem import PidProblem
from lmisyn.problems.models.process import Process

GRID = np.geomspace(1e-4, 1e3, 400)
WIDE = TransferMatrix([["e^-s/(s+1)", "0.3/(2s+1)", "0.2"], ["0.4e^-2s/(3s+1)", "1/(s+1)", "0.1"]])


def closed(G, gains):
    free = np.asarray(gains) != 0
    problem = PidProblem(Process(G), GRID, G.dc_gain, 1.0, 0.5, free, {})
    return ClosedLoop(Frequencies(problem), np.array(gains, dtype=float))


@pytest.mark.parametrize(
    "make",
    [
        lambda loop: LimitBarrier({"S": 2, "T": 2, "CS": 5}, 0.1),
        lambda loop: IntegralAction(WIDE.dc_gain, 0.05),
        lambda loop: IntegralAction(WIDE.dc_gain, 0.05, floor=0.05),
        lambda loop: AbsoluteError(loop, load=False),
        lambda loop: AbsoluteError(loop, load=True),
    ],
    ids=["limits", "integral action", "its floor", "set-point IAE", "load IAE"],
)
def test_derivatives_agree_with_differences(make):
    random = np.random.default_rng(0)
    gains = 0.2 * np.eye(3, 2) + 0.03 * random.normal(size=(3, 3, 2))
    gains[2, 0, 1] = 0
    loop = closed(WIDE, gains)
    term = make(loop)
    gradient, hessian = term.derivatives(loop)
    for step in 1e-5 * random.normal(size=(3, len(gradient))):
        low, here, high = (term.value(loop.moved(k * step)) for k in (-1, 0, 1))
        assert (high - low) / 2 == approx(gradient @ step, rel=1e-4)
        assert high - 2 * here + low == approx(step @ hessian @ step, rel=1e-3)


def test_the_iae_of_a_ringing_loop_has_its_closed_form():
    # S G/s = 1/(s² + 0.6 s + 1): each half wave is smaller than the last by the same ratio.
    loop = closed(TransferMatrix("1/(s+0.6)"), [[[0]], [[1]], [[0]]])
    ratio = np.exp(-0.3 * np.pi / np.sqrt(1 - 0.3**2))
    assert AbsoluteError(loop, load=True).total(loop) == approx((1 + ratio) / (1 - ratio), rel=0.01)
