"""A plant with delays under a rational controller, and the count of its characteristic roots.

The count is the argument principle for det(I + G K) along a line Re s = edge. The phase is followed
up to the frequency beyond which a small-gain bound shows that it cannot wind again.
"""

import math
from functools import cached_property

import numpy as np

from lmisyn.verify.documents.fields import Document, FormatError, Matrix
from lmisyn.verify.documents.schema import Part
from lmisyn.verify.verdict import Check

from .systems import Undecided, read_law, read_process, response

NOT_SHOWN = "not shown: "  # starts the detail of a check that could not be decided

_PER_DECADE = 40
_DELAY_TURN = 0.25  # radians that the longest delay turns between samples
_MOST_ENTRIES = 1_000_000
_FIRST_MARGIN = 0.00937  # of the fastest rate; an odd figure, so that no typed pole is on the line
_LEAST_MARGIN = 1e-7  # of the slowest rate
_UNDAMPED, _AT_REST = 1e-8, 1e-14  # a damping, and a rate over the fastest, that are rounding
_FAINT = 0.003  # gain of a delayed path whose ripple no longer shows
_FLAT = 1e-4  # distance of G K from its high-frequency part at the grid's end
_SMALL_GAIN = 0.95  # below this the return difference cannot wind again
_LONGEST_STEP = 0.4  # change of the return difference between neighbours
_SINGULAR, _NEUTRAL_ROOM = 1e-12, 1e-4  # of I + G K at infinity; of a neutral radius below one


class FeedbackLoop:
    """``plant`` under ``controller``, both as in documents. None is unit negative feedback.

    Whatever the controller's own sign, ``K`` here acts on r - y, so the loop is I + G K.
    """

    def __init__(self, plant: Document | Part, controller: Document | Part | None = None) -> None:
        try:
            with np.errstate(all="ignore"):
                self.plant = read_process(plant)
                self.outputs, self.inputs = self.plant.delays.shape
                self.law = read_law(controller, self.outputs, self.inputs)
        except FormatError:
            raise
        except ValueError as error:  # LAPACK, after an overflow
            raise FormatError(f"the loop's numbers are out of range: {error}") from error
        self.longest_delay = float(self.plant.delays.max())
        self._poles = np.append(self.plant.poles, self.law.proper.poles)
        self._identity = np.eye(self.outputs)
        self._most_points = min(200_000, _MOST_ENTRIES // max(self.outputs, self.inputs) ** 2)
        self._most_ripple = max(self._most_points // 10, 2000)

    def G(self, s: Matrix) -> Matrix:
        """The plant at the complex points ``s``, along the first axis."""
        return response(self.plant, s)

    def K(self, s: Matrix) -> Matrix:
        """The controller at the complex points ``s``, along the first axis."""
        return self.law(s)

    def return_difference(self, s: Matrix) -> Matrix:
        """I + G K at the complex points ``s``."""
        return self._identity + self.G(s) @ self.K(s)

    def on_axis(self, frequencies: Matrix) -> Matrix:
        """The points jω, moved off any undamped open-loop pole, at which G K is infinite."""
        undamped = self._poles[np.abs(self._poles.real) < _UNDAMPED * self._poles.imag].imag
        hit = (np.abs(np.divide.outer(frequencies, undamped) - 1) < _UNDAMPED).any(axis=1)
        return 1j * frequencies * (1 + 3 * _UNDAMPED * hit)

    @cached_property
    def rates(self) -> tuple[float, float]:
        """The slowest and the fastest of the open loop's poles and inverse delays."""
        rates = np.append(np.abs(self._poles), 1 / self.plant.delays[self.plant.delays > 0])
        rates = rates[rates > _AT_REST * rates.max(initial=0)]
        return (float(rates.min()), float(rates.max())) if len(rates) else (1.0, 1.0)

    def stability(self) -> Check:
        """Whether the loop is exponentially stable, and stays so if the delays change slightly."""
        slowest, fastest = self.rates
        margin = _FIRST_MARGIN * min(
            fastest, 1 / self.longest_delay if self.longest_delay else math.inf
        )
        for _ in range(8):
            try:
                count = self.roots_right_of(-margin)
            except Undecided as error:
                finding = f"{NOT_SHOWN}{error}"
            else:
                if count == 0:
                    return Check("stable", True, f"every pole has a real part below {-margin:.2g}")
                finding = f"closed-loop poles on or right of the imaginary axis: {count}"
                if math.isinf(count):
                    finding = (
                        "the loop gain at infinite frequency is 1 or more; filter the derivative"
                    )
            if margin < _LEAST_MARGIN * slowest:
                break
            margin /= 1000
        return Check("stable", False, finding)

    def roots_right_of(self, edge: float) -> float:
        """The number of closed-loop poles with real part above ``edge``; infinite for a chain."""
        try:
            with np.errstate(all="ignore"):
                if self._asymptote(edge) is None:
                    return math.inf
                _, turn = self._followed(edge)
                poles = self.plant.poles_right_of(edge) + self.law.proper.poles_right_of(edge)
        except np.linalg.LinAlgError as error:
            raise Undecided("a pole lies on the contour, or the numbers overflow") from error
        count = poles - turn / np.pi
        if not count > -0.1 or abs(count - round(count)) > 0.1:
            raise Undecided("the phase does not add up to a count of poles")
        return round(count)

    def frequencies(self) -> Matrix:
        """Rising positive frequencies that resolve a stable loop, with its delays' ripple."""
        return self._frequencies

    @cached_property
    def _frequencies(self) -> Matrix:
        edge = -_LEAST_MARGIN * self.rates[0]
        with np.errstate(all="ignore"):
            smooth = self._smooth_grid(edge)
            followed, _ = self._followed(edge)
        ripple = self._ripple_grid(self._rippling.max(initial=0), self._most_ripple)
        return np.unique(np.concatenate([smooth, followed, ripple]))[1:]

    def unresolved(self) -> Matrix:
        """Frequencies at which the delays still matter, but turn too fast for ``frequencies``."""
        turns = self._rippling * self.longest_delay
        return self._rippling[turns > _DELAY_TURN * self._most_ripple]

    @cached_property
    def _rippling(self) -> Matrix:
        """The smooth grid's frequencies at which the delayed paths have some gain."""
        edge = -_LEAST_MARGIN * self.rates[0]
        with np.errstate(all="ignore"):
            s = edge + 1j * self._smooth_grid(edge)
            delayed = np.abs(self.plant.rational(s)) * (self.plant.delays > 0) @ np.abs(self.K(s))
        return s.imag[delayed.sum(axis=2).max(axis=1) > _FAINT]

    def _smooth_grid(self, edge: float) -> Matrix:
        """Frequencies from zero that resolve the rational parts along the line."""
        low, high = min(abs(edge) or math.inf, self.rates[0]) / 100, 1e4 * self.rates[1]
        for _ in range(20):
            if self._remainder(edge + 1j * np.array([high])).max() < _FLAT:
                break
            high *= 100
        if not 1e-300 < low < high < 1e300:
            raise Undecided("the loop's time scales are out of range")
        parts: list[Matrix] = [
            np.zeros(1),
            np.geomspace(low, high, int(_PER_DECADE * (np.log10(high) - np.log10(low)))),
        ]
        for pole in np.unique(self._poles[self._poles.imag > 4 * np.abs(self._poles.real - edge)]):
            width = max(abs(pole.real - edge), _AT_REST * pole.imag)
            offsets = width * np.sinh(np.arange(0, np.arcsinh(pole.imag / width / 2), 0.15))
            parts += [pole.imag - offsets, pole.imag + offsets]
        grid = np.unique(np.concatenate(parts))
        if len(grid) > 4 * self._most_points:
            raise Undecided("the loop has too many resonances")
        return grid

    def _ripple_grid(self, highest: float, most: int) -> Matrix:
        count = min(highest * self.longest_delay / _DELAY_TURN, most)
        return np.arange(int(count)) * _DELAY_TURN / (self.longest_delay or 1)

    def _limits(self) -> Matrix:
        """For each i, k, j: the limit of g_ik k_kj at infinite frequency, without its delay."""
        return (
            self.plant.direct[:, :, None] * self.law.proper.direct
            + self.plant.slope[:, :, None] * self.law.derivative
        )

    def _remainder(self, s: Matrix) -> Matrix:
        """An entrywise bound on the distance of G K from its high-frequency part."""
        G, K, limits = self.plant.rational(s), self.K(s), self._limits()
        growth = np.exp(-s.real[:, None, None] * self.plant.delays)
        bound = np.zeros((len(s), self.outputs, self.outputs))
        for k in range(self.inputs):
            bound += np.abs(G[:, :, [k]] * K[:, [k]] - limits[:, k]) * growth[:, :, [k]]
        return bound

    def _asymptote(self, edge: float) -> tuple[Matrix, Matrix] | None:
        """I + G K tends to M (I + H(s)), with all delays in H. Gives M and a bound on the inverse.

        None if the loop is ill posed, or H can reach spectral radius one (a neutral chain).
        """
        if (np.abs(self.plant.direct) @ np.abs(self.law.derivative)).any():
            return None
        limits, delays = self._limits(), self.plant.delays
        M = self._identity + np.einsum("ik,ikj->ij", delays == 0, limits)
        if np.abs(np.linalg.eigvals(M)).min() < _SINGULAR:
            return None
        inverse = np.linalg.inv(M)
        terms = [
            inverse @ np.einsum("ik,ikj->ij", delays == delay, limits) * np.exp(-edge * delay)
            for delay in np.unique(delays[(delays > 0) & limits.any(axis=2)])
        ]
        bound = _neutral_bound(np.reshape(terms, (-1, *M.shape)))
        return None if bound is None else (M, bound @ np.abs(inverse))

    def _followed(self, edge: float) -> tuple[Matrix, float]:
        """The frequencies used, and how far det(I + G K) turns from s = edge up to infinity."""
        asymptote = self._asymptote(edge)
        if asymptote is None:
            raise Undecided("the loop gain at infinite frequency is too near 1")
        M, bound = asymptote
        smooth = self._smooth_grid(edge)
        loud = _radius(bound @ self._remainder(edge + 1j * smooth)) > _SMALL_GAIN
        last = np.flatnonzero(loud).max(initial=0) + 1
        if loud[-1] or smooth[last] * self.longest_delay > _DELAY_TURN * self._most_points:
            raise Undecided("the loop gain stays high over too many turns of the delays")
        grid = np.union1d(smooth[: last + 1], self._ripple_grid(smooth[last], self._most_points))
        grid, turn = self._refined(edge, grid)
        s = edge + 1j * grid[-1:]
        far = self._identity + np.einsum(
            "ik,ikj->ij", np.exp(-s * self.plant.delays), self._limits()
        )
        tail = _ratios(M, far), _ratios(far, self.return_difference(s)[0])
        return grid, turn - float(np.angle(tail).sum())

    def _refined(self, edge: float, grid: Matrix) -> tuple[Matrix, float]:
        """Halve each step until no eigenvalue of the return difference's ratio is far from one.

        Unlike the determinant's phase, this cannot step over a double root.
        """
        values = self.return_difference(edge + 1j * grid)
        low, high, first, second = grid[:-1], grid[1:], values[:-1], values[1:]
        turn = 0.0
        for _ in range(60):
            ratios = _ratios(first, second)
            coarse = np.abs(ratios - 1).max(axis=1) > _LONGEST_STEP
            turn += float(np.angle(ratios[~coarse]).sum())
            if not coarse.any():
                return np.sort(grid), turn
            middle = (low + high)[coarse] / 2
            grid = np.append(grid, middle)
            if len(grid) > 5 * self._most_points:
                break
            between = self.return_difference(edge + 1j * middle)
            low, high = np.append(low[coarse], middle), np.append(middle, high[coarse])
            first = np.concatenate([first[coarse], between])
            second = np.concatenate([between, second[coarse]])
        raise Undecided("a pole lies on the contour, or rounding hides the phase")


def _ratios(first: Matrix, second: Matrix) -> Matrix:
    return np.linalg.eigvals(np.linalg.solve(first, second))


def _radius(matrices: Matrix) -> Matrix:
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)


def _neutral_bound(terms: Matrix) -> Matrix | None:
    """An entrywise bound on (I + Σ H_k exp(jθ_k))⁻¹; None if the sum's radius can reach one.

    Each distinct delay has a phase of its own, as it does after the slightest change in it.
    """
    identity, envelope = np.eye(terms.shape[1]), np.abs(terms).sum(axis=0)
    if _radius(envelope) < 1 - 1000 * _SINGULAR:
        return np.abs(np.linalg.inv(identity - envelope))
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((100, len(terms))))
    bound, starts = np.zeros_like(envelope), np.arange(len(phases))
    for _ in range(25):  # climb: turn every term to add to the largest eigenvalue
        H = np.tensordot(phases, terms, 1)
        values, vectors = np.linalg.eig(H)
        top = np.abs(values).argmax(axis=1)
        if np.abs(values).max() > 1 - _NEUTRAL_ROOM:
            return None
        turned = H * np.exp(-1j * np.angle(values[starts, top]))[:, None, None]
        bound = np.maximum(bound, np.abs(np.linalg.inv(identity - turned)).max(axis=0))
        left, right = np.linalg.pinv(vectors)[starts, top], vectors[starts, :, top]
        phases = np.exp(-1j * np.angle(np.einsum("ni,kij,nj->nk", left, terms, right)))
    return 2 * bound
