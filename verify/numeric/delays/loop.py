"""A loop, seen from the places where a delay or a phase shift may enter it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.linalg

from lmisyn.verify.documents.fields import FormatError, Matrix
from lmisyn.verify.exact.matrix import Exact
from lmisyn.verify.numeric.norms import System
from lmisyn.verify.numeric.process.loop import Loop as ProcessLoop
from lmisyn.verify.verdict import Check

NOMINAL = "stable without delay"
_POINTS_PER_DECADE = 40
_NEAREST = 1e-14


@dataclass(frozen=True, eq=False)
class Loop(ABC):
    """The nominal closed loop ``y = T(s) w``, perturbed by ``w_k = (z_k − 1) y_k``.

    A delay in channel k is ``z_k = exp(−s L_k)``. Channel k carries ``widths[k]`` signals.
    """

    widths: tuple[int, ...]
    dt: float | None

    @abstractmethod
    def response(self, frequencies: Any) -> Matrix:
        """T at each frequency."""

    @property
    @abstractmethod
    def frequencies(self) -> Matrix:
        """An increasing grid that resolves T."""

    @abstractmethod
    def stability(self) -> Check:
        """Whether the unperturbed loop is stable, numerically."""

    @abstractmethod
    def _keeping(self, signals: list[int], widths: tuple[int, ...]) -> Self: ...

    @property
    def channels(self) -> int:
        return len(self.widths)

    def signals(self, channel: int) -> slice:
        """Where a channel's signals stand in y and w."""
        return slice(sum(self.widths[:channel]), sum(self.widths[: channel + 1]))

    def spread(self, values: Any) -> Matrix:
        """Each channel's value, along the last axis, repeated for each of its signals."""
        return np.repeat(values, self.widths, axis=-1)

    def only(self, *channels: int) -> Self:
        """The loop with every other channel left unperturbed."""
        every = range(sum(self.widths))
        signals = [i for k in channels for i in every[self.signals(k)]]
        return self._keeping(signals, tuple(self.widths[k] for k in channels))

    def merged(self) -> Self:
        """The loop with one perturbation common to all channels."""
        return self._keeping(list(range(sum(self.widths))), (sum(self.widths),))


@dataclass(frozen=True, eq=False)
class StateSpaceLoop(Loop):
    """``x' = A x + B w``, ``y = C x + D w``. ``inexact`` says why these were rounded, if so.

    In the exact form of a ``DeadTimeLoop``, the last channels stand for its ``dead_times``.
    """

    A: Exact
    B: Exact
    C: Exact
    D: Exact
    inexact: str | None = None
    dead_times: tuple[float, ...] = ()

    @property
    def states(self) -> int:
        return self.A.shape[0]

    @property
    def retarded(self) -> bool:
        """Whether delays make it a differential equation with no delayed derivative."""
        return self.dt is None and self.D.is_zero()

    @cached_property
    def floats(self) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        return self.A.to_float(), self.B.to_float(), self.C.to_float(), self.D.to_float()

    @cached_property
    def _triangular(self) -> tuple[Matrix, Matrix, Matrix]:
        A, B, C, *_ = System.of(*self.floats)
        R, Q = scipy.linalg.schur(A, output="complex")
        return R, Q.conj().T @ B, C @ Q

    @property
    def rates(self) -> Matrix:
        """The poles as continuous rates s, where z = exp(s dt) for a sampled loop."""
        poles = np.diag(self._triangular[0])
        if self.dt is None:
            return poles
        return np.log(np.where(np.abs(poles) > 1e-4, poles, 1e-4)) / self.dt

    def stability(self) -> Check:
        rates = self.rates
        worst = rates[np.argmax(rates.real)]
        noise = 1e-12 * np.abs(rates) + 1e-15 * max(np.abs(rates).max(), 1 / (self.dt or np.inf))
        where = f"s = {worst:.4g}" if self.dt is None else f"z = {np.exp(worst * self.dt):.4g}"
        stable = bool((rates.real < -noise).all())
        return Check(NOMINAL, stable, f"the least stable closed-loop pole is at {where}")

    def response(self, frequencies: Any) -> Matrix:
        with np.errstate(over="ignore", invalid="ignore"):
            T = self._back_substituted(frequencies)
            if not (np.abs(T) < 1e150).all():
                raise FormatError("the closed loop's frequency response goes beyond 1e150")
        return T

    def _back_substituted(self, frequencies: Any) -> Matrix:
        R, B, C = self._triangular
        points = 1j * np.atleast_1d(frequencies)
        points = points if self.dt is None else np.exp(points * self.dt)
        # A gap vanishes only on a pole of a loop that needs its delays to be stable.
        gaps, least = points - np.diag(R)[:, None], _NEAREST * np.abs(points)
        gaps = np.where(np.abs(gaps) > least, gaps, least)
        if len(points) == 1:
            shifted = np.diag(gaps[:, 0]) - np.triu(R, 1)
            return (C @ scipy.linalg.blas.ztrsm(1, shifted, B) + self.floats[3])[None]
        X = np.zeros((self.states, len(points), B.shape[1]), complex)
        for i in reversed(range(self.states)):
            known = R[i, i:] @ X[i:].reshape(self.states - i, -1)
            X[i] = (B[i] + known.reshape(X[i].shape)) / gaps[i, :, None]
        return C @ X.transpose(1, 0, 2) + self.floats[3]

    @cached_property
    def frequencies(self) -> Matrix:
        poles = self.rates if self.rates.any() else np.array([-1.0])
        low = 1e-5 * max(np.abs(poles).min(), 1e-14 * np.abs(poles).max())
        high = 1e5 * np.abs(poles).max() if self.dt is None else np.pi / self.dt
        even = np.geomspace(low, high, round(_POINTS_PER_DECADE * np.log10(high / low)))
        sharp = poles[poles.imag > 4 * np.abs(poles.real), None]
        steps = np.maximum(np.abs(sharp.real), 1e-9 * sharp.imag) * np.sinh(np.linspace(-4, 4, 24))
        grid = np.concatenate([even, (sharp.imag + steps).ravel()])
        return np.unique(grid[(low <= grid) & (grid <= high)])

    def _keeping(self, signals: list[int], widths: tuple[int, ...]) -> Self:
        fixed, every = len(self.dead_times), sum(self.widths)
        signals = [*signals, *range(every - fixed, every)]
        B, C, D = self.B[:, signals], self.C[signals, :], self.D[signals, signals]
        return replace(self, widths=widths + (1,) * fixed, B=B, C=C, D=D)


@dataclass(frozen=True, eq=False)
class DeadTimeLoop(Loop):
    """A process with dead times under its controller, measured on its frequency response.

    Proofs are about ``realised``, which is its exact form or else says why it has none.
    """

    process: ProcessLoop
    at_input: bool
    kept: tuple[int, ...]
    realised: StateSpaceLoop | str

    def response(self, frequencies: Any) -> Matrix:
        s = 1j * np.atleast_1d(frequencies)
        G, K = self.process.G(s), self.process.K(s)
        L = K @ G if self.at_input else G @ K
        return -np.linalg.solve(np.eye(L.shape[-1]) + L, L)[:, self.kept, :][:, :, self.kept]

    @cached_property
    def frequencies(self) -> Matrix:
        grid = self.process.frequencies()
        return grid[grid > 1e-6 * self.process.rates[0]]

    def stability(self) -> Check:
        return replace(self.process.stability(), name=NOMINAL)

    def _keeping(self, signals: list[int], widths: tuple[int, ...]) -> Self:
        kept, form = tuple(self.kept[i] for i in signals), self.realised
        form = form if isinstance(form, str) else form._keeping(signals, widths)
        return replace(self, widths=widths, kept=kept, realised=form)
