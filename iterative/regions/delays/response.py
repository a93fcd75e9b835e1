"""The closed loop's frequency response, as the searches for margins evaluate it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from lmisyn.iterative.drivers.loop_shaping.peaks import log_grid, refined_grid
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.problems.models.process import Process
from lmisyn.verify.documents.fields import SIGN
from lmisyn.verify.documents.parts import LoopController
from lmisyn.verify.exact.delays.loop import Channels

REACH = 1e5  # how far the grid goes past the loop's slowest and fastest rates
_PER_DECADE = 40
_ROUNDING = 1e-14  # the least relative distance from a pole, and the least ratio of two poles
_DEADBEAT = 1e-4  # a sampled pole nearer to zero acts as if it were here
_NARROWEST = 1e-9  # damping, for the points about a resonance
_LARGEST = 1e150  # so that products do not overflow
_FAINT = 0.003  # a response whose ripple no longer shows
_LONGEST_STEP, _MOST_HALVINGS, _MOST_POINTS = 0.3, 30, 20_000  # to resolve T on dead times


@dataclass(frozen=True, eq=False)
class LoopResponse(Channels):
    """``whole`` is T for all signals, ``frequencies`` resolve it, and ``rates`` are its own.

    ``states`` holds the closed loop's A, B, C and D, unless it has dead times.
    """

    whole: Callable[[Matrix], Matrix]
    frequencies: Matrix
    rates: Matrix
    states: tuple[Matrix, ...] | None = None

    def response(self, frequencies: ArrayLike) -> Matrix:
        """T at each frequency."""
        T = self.whole(np.atleast_1d(frequencies))
        return T if len(self.kept) == T.shape[-1] else T[:, self.kept][:, :, self.kept]

    @property
    def retarded(self) -> bool:
        """Whether delays make it a differential equation with no other or delayed derivative."""
        return self.dt is None and self.states is not None and not self.matrices()[3].any()

    def matrices(self) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        """A, B, C and D for the signals that are kept."""
        assert self.states is not None
        (A, B, C, D), kept = self.states, list(self.kept)
        return A, B[:, kept], C[kept], D[np.ix_(kept, kept)]


def of_states(channels: Channels, A: Matrix, B: Matrix, C: Matrix, D: Matrix) -> LoopResponse:
    """The response of a closed loop, by back substitution in its Schur form."""
    R, Q = scipy.linalg.schur(A, output="complex")
    into, out, poles, dt = Q.conj().T @ B, C @ Q, np.diag(R), channels.dt
    upper = -np.triu(R, 1)

    @np.errstate(over="ignore", invalid="ignore")
    def whole(frequencies: Matrix) -> Matrix:
        points = 1j * frequencies if dt is None else np.exp(1j * frequencies * dt)
        # A distance vanishes only on a pole of a loop that needs its delays to be stable.
        distances, least = points - poles[:, None], _ROUNDING * np.abs(points)
        distances = np.where(np.abs(distances) > least, distances, least)
        if len(points) == 1:
            X = scipy.linalg.blas.ztrsm(1, upper + np.diag(distances[:, 0]), into)[:, None]
        else:
            X = np.zeros((len(A), len(points), len(D)), complex)
            for i in reversed(range(len(A))):
                known = R[i, i:] @ X[i:].reshape(len(A) - i, -1)
                X[i] = (into[i] + known.reshape(X[i].shape)) / distances[i, :, None]
        T = out @ X.transpose(1, 0, 2) + D
        if not (np.abs(T) < _LARGEST).all():
            raise InputError("the closed loop's frequency response goes beyond 1e150")
        return T

    rates = poles if dt is None else np.log(np.where(abs(poles) > _DEADBEAT, poles, _DEADBEAT)) / dt
    sizes = np.abs(rates) if rates.any() else np.ones(1)
    low = max(sizes.min(), _ROUNDING * sizes.max()) / REACH
    high = REACH * sizes.max() if dt is None else np.pi / dt
    sharp = rates[rates.imag > 4 * np.abs(rates.real), None]
    steps = np.maximum(abs(sharp.real), _NARROWEST * sharp.imag) * np.sinh(np.linspace(-4, 4, 24))
    even = np.geomspace(low, high, round(_PER_DECADE * np.log10(high / low)))
    grid = np.union1d(even, sharp.imag + steps)
    grid = grid[(low <= grid) & (grid <= high)]
    return LoopResponse(channels.widths, channels.kept, dt, whole, grid, rates, (A, B, C, D))


def of_process(
    channels: Channels, process: Process, controller: LoopController | None, at_input: bool
) -> LoopResponse:
    """The response of a plant with dead times under ``controller``, or under unit feedback."""
    identity = np.eye(channels.channels)

    def open_loop(frequencies: Matrix) -> Matrix:
        s = 1j * frequencies * (1 + _ROUNDING)  # off any undamped pole at a round frequency
        G, K = process(s), identity if controller is None else _law(controller, s[:, None, None])
        return K @ G if at_input else G @ K

    def whole(frequencies: Matrix) -> Matrix:
        L = open_loop(frequencies)
        return -np.linalg.solve(identity + L, L)

    wide = log_grid(process.slowest / REACH**2, process.fastest * REACH, 3)
    loud = np.linalg.norm(open_loop(wide), 2, axis=(1, 2)) > 1
    lags = np.ravel(controller and controller.tau or [])
    own = [process.slowest, process.fastest, *1 / lags[lags > 0]]
    rates = np.append(own, wide[1:][loud[1:] != loud[:-1]])
    grid = log_grid(rates.min() / REACH, rates.max() * REACH, _PER_DECADE)
    top = grid[np.abs(whole(grid)).max(axis=(1, 2)) > _FAINT].max(initial=0)
    grid = refined_grid(grid, process.poles, process.delays.max(), top)
    for _ in range(_MOST_HALVINGS):
        T = whole(grid)
        steps, sizes = (np.abs(M).max(axis=(1, 2)) for M in (np.diff(T, axis=0), T))
        coarse = steps > _LONGEST_STEP * (1 + np.minimum(sizes[1:], sizes[:-1]))
        coarse &= np.diff(grid) * process.delays.max() < np.pi  # beyond, the ripple never ends
        if not coarse.any() or len(grid) > _MOST_POINTS:
            break
        grid = np.union1d(grid, (grid[1:] + grid[:-1])[coarse] / 2)
    return LoopResponse(channels.widths, channels.kept, None, whole, grid, rates)


def _law(controller: LoopController, s: Matrix) -> Matrix:
    """The controller as it acts on r − y."""
    if controller.K is None:
        Kp, Ki, Kd = (np.array(K) for K in (controller.Kp, controller.Ki, controller.Kd))
        K = Kp + Ki / s + Kd * s / (np.array(controller.tau or 0) * s + 1)
    else:
        K = np.array(controller.K)
        if n := controller.order:
            lag = np.linalg.solve(s * np.eye(n) - K[-n:, -n:], K[None, -n:, :-n])
            K = K[:-n, :-n] + K[:-n, -n:] @ lag
    zero, pole = controller.lead_lag or (0, 0)
    return K * (s + zero) / (s + pole) * (1 if controller.sign == SIGN else -1)
