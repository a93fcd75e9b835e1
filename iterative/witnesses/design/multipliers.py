"""The best multiplier for each uncertain block of one loop, found in the frequency domain.

The logarithm of a diagonally scaled gain is convex in the logarithms of the scales, and the
problem has as many variables as blocks, whatever the number of states.
"""

from collections.abc import Sequence

import numpy as np
import scipy  # which loads scipy.optimize only when it is used

from lmisyn.problems.templates.hinf_norm import largest_singular_values
from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.closed_loop import ClosedLoop
from lmisyn.verify.exact.inequalities import weights

from .floats import FloatLoop

_ROUNDS = 12
_MARGIN = 2e-6
_RANGE = 60.0  # of each logarithm
_ABOVE = 1 + 2e-4  # the level on the grid, for the peaks between its points
_GRID, _AROUND_A_PEAK = 16, (0.97, 1, 1.03)
_SLSQP = {"maxiter": 150, "ftol": 1e-7}
_NO_GAIN = 1e-30  # keeps a logarithm finite


def scales(loop: ClosedLoop, multipliers: Sequence[float], level: float) -> tuple[Matrix, Matrix]:
    """Factors for the outputs and the inputs under which a gain below one proves the level."""
    outputs, inputs = loop.D.shape
    left = weights(loop.q_blocks, multipliers, outputs, 1 / level)
    return np.sqrt(left)[:, None], 1 / np.sqrt(weights(loop.p_blocks, multipliers, inputs, level))


def scaled(
    loop: ClosedLoop, system: FloatLoop, multipliers: Sequence[float], level: float
) -> FloatLoop:
    left, right = scales(loop, multipliers, level)
    return system._replace(B=system.B * right, C=left * system.C, D=left * system.D * right)


def best_multipliers(
    loop: ClosedLoop, system: FloatLoop, hint: Sequence[float] | None = None
) -> tuple[list[float], float] | None:
    """Multipliers, and the least H∞ level that they prove (one if the loop has no w and z)."""
    has_level = system.B.shape[1] > len(loop.p_blocks)
    rates = system.rates()
    grid = np.geomspace(np.abs(rates).min(initial=1) / 3, np.abs(rates).max(initial=1) * 3, _GRID)
    top = np.inf if system.dt is None else np.pi / system.dt
    frequencies = np.unique(np.minimum([0, top, *grid, *np.abs(rates.imag)], top))
    responses = [system.response(frequency) for frequency in frequencies]

    def slack(x: Matrix, stack: Matrix) -> Matrix:
        """The last variable is the level's logarithm, or else that of the scaled gain."""
        left, right = scales(loop, np.exp(x[:-1]).tolist(), np.exp(x[-1]))
        gains = np.log(largest_singular_values(left * stack * right) + _NO_GAIN)
        return -gains - _MARGIN if has_level else x[-1] - gains

    x = np.zeros(loop.blocks + 1)
    if hint is not None and len(hint) == loop.blocks and all(0 < e < np.inf for e in hint):
        x[:-1] = np.clip(np.log(hint), -_RANGE, _RANGE)
    for _ in range(_ROUNDS):
        x = scipy.optimize.minimize(
            lambda x: x[-1],
            x,
            jac=lambda x: np.eye(len(x))[-1],
            method="SLSQP",
            bounds=[(-_RANGE, _RANGE)] * loop.blocks + [(-_RANGE if has_level else -1, _RANGE)],
            constraints={"type": "ineq", "fun": slack, "args": (np.array(responses),)},
            options=_SLSQP,
        ).x
        multipliers, level = np.exp(x[:-1]).tolist(), float(np.exp(x[-1])) if has_level else 1.0
        gain, frequency = scaled(loop, system, multipliers, level * _ABOVE).hinf_norm()
        if gain < 1:
            return multipliers, level * _ABOVE
        if not np.isfinite(gain) or (not has_level and x[-1] >= 0):
            break
        responses += [system.response(min(frequency * f, top)) for f in _AROUND_A_PEAK]
    return None
