"""Minimal realisation that neither drops an unstable pole nor invents a hidden one.

Typed coefficients are taken exactly. Computed ones are taken to within their rounding, and a model
that differs for it carries a warning. Where rounding decides the matter, there is no model.
"""

from collections.abc import Sequence

import numpy as np
from flint import fmpq_poly
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from lmisyn.problems.arrays import Matrix, units_of
from lmisyn.problems.errors import InputError
from lmisyn.problems.models.plant import Plant

from .cascade import exact_realisation, is_minimal
from .computed import NEAR, Mode, Noisy, is_computed, modes, response, unstable
from .element import Element
from .polynomials import S, lowest_terms, roots, value_at

MAX_STATES = 2000
_ACCURATE = 1e-6  # the relative error that a model of exact coefficients may have
_DETERMINED = 1e-3  # the most that the coefficients' rounding may add to it
_FLOOR = 1e-3  # an element is judged beside at least this share of its row and column
_WEAK = 1e-6  # a state that gives this little of the response near its pole is nearly hidden
_CLEAR = 1e6  # roundings that no conversion from state space is expected to leave
_PROBE = np.exp(1.3j)  # a direction clear of stable poles and of undamped ones
_SLOW = 0.3  # radians a sample, up to which powers of z - 1 tell the noise

_ROUNDED = (
    "The transfer function's coefficients carry rounding errors, and the result is about a "
    "state-space model that matches them only to within those."
)
_CANCELLED = (
    "A zero cancels {} exactly, so the model lacks it. If the plant has that mode, no controller "
    "stabilises it."
)
_NEARLY_CANCELLED = "A zero nearly cancels {}. The pole is kept, but feedback can hardly move it."


def realisation(G: Sequence[Sequence[Element]], pade_order: int, dt: float | None) -> Plant:
    """A minimal model of elements in s, or with ``dt`` in z."""
    if sum(len(g.den) - 1 + pade_order * bool(g.delay) for row in G for g in row) > MAX_STATES:
        raise InputError(f"the elements have more poles in all than the limit of {MAX_STATES}")
    try:
        with np.errstate(all="ignore"):
            return _Realiser(G, pade_order, dt).plant()
    except (OverflowError, np.linalg.LinAlgError) as error:
        raise InputError("the transfer matrix is beyond the range of doubles") from error


def cancellations(G: Sequence[Sequence[Element]]) -> list[str]:
    """A warning for each unstable pole that was written in an element in s, and that G lacks."""
    elements = [g for row in G for g in row]
    suspects = [(pole, g) for g in elements for pole in unstable(np.array(g.cancelled), 0)]
    return [
        _CANCELLED.format(_named(pole, 0))
        for pole, g in suspects
        if max(_count(h.poles, pole) for h in elements) < _count([*g.poles, *g.cancelled], pole)
    ]


def _count(poles: ArrayLike, pole: complex) -> int:
    return int(np.isclose(poles, pole, rtol=NEAR, atol=0).sum())


def _named(pole: complex, shift: int) -> str:
    wave = f" ± {abs(pole.imag):.6g}j" if pole.imag else ""
    return f"the unstable pole at {'sz'[shift]} = {pole.real + shift:.6g}{wave}"


def _undecided(question: str) -> InputError:
    return InputError(
        f"rounding leaves it undecided {question}, so nothing can be claimed for this transfer "
        "function; give the plant in state-space form, or by exact factors"
    )


class _Realiser:
    """Poles and probes are measured from steady state, which is s = 0 or z = 1."""

    def __init__(self, G: Sequence[Sequence[Element]], pade_order: int, dt: float | None) -> None:
        self.dt, self.shift = dt, int(dt is not None)
        written = [[g.as_written(pade_order) for g in row] for row in G]
        self.written = [(n(S + self.shift), d(S + self.shift)) for row in written for n, d in row]
        given = [[(n // n.gcd(d), d // n.gcd(d)) for n, d in row] for row in written]
        self.computed = any(is_computed(p) for row in given for g in row for p in g)
        fastest = max(np.abs(roots(den)).max(initial=0) for _, den in self.written)
        self.G = [
            [Noisy.of(g, self.shift, fastest if self.computed else None) for g in row]
            for row in given
        ]
        self.warnings = {_ROUNDED: None} if any(g.swept for row in self.G for g in row) else {}
        self.ratios = [[lowest_terms(g.num, g.den) for g in row] for row in self.G]
        self.D = np.array([[float(num[den.degree()]) for num, den in row] for row in self.ratios])
        self.poles = np.concatenate([roots(den) for row in self.ratios for _, den in row])
        rates = np.abs(self.poles[self.poles != 0])
        self.probes = np.exp(np.unique(np.log(rates if len(rates) else [1.0]).round())) * _PROBE
        values = [[value_at(*g, self.probes) for g in row] for row in self.ratios]
        self.values = np.moveaxis(np.array(values), -1, 0)
        self.sizes = np.abs(self.values) + [_FLOOR * np.multiply(*units_of(M)) for M in self.values]
        self.noise = response(self.G, self.probes)[1] / self.sizes

    def plant(self) -> Plant:
        slow = np.abs(self.probes) * self.shift <= _SLOW
        if self.computed and (self.noise[slow] > _DETERMINED).any():
            raise _undecided("what the response is at low frequencies, where the poles crowd")
        back = S - self.shift
        unshifted = [[(num(back), den(back)) for num, den in row] for row in self.ratios]
        system = exact_realisation(unshifted, bool(self.shift))
        is_unstable = bool(unstable(self.poles, self.shift))
        if is_unstable or (self.computed and len(self.poles)):
            found = list(modes(self.G, [g for row in self.ratios for g in row], self.shift))
            for mode in found:
                self._judge(mode)
            system = self._merged(system, found) if self.computed else system
        for num, den, *_ in (g for row in self.G for g in row):
            for pole in self._cancelled(num, den, system[0]):
                raise _undecided(f"whether a zero cancels {_named(pole, self.shift)}")
        for pole in (pole for g in self.written for pole in self._cancelled(*g, system[0])):
            self.warnings[_CANCELLED.format(_named(pole, self.shift))] = None
        if not len(system[0]):
            raise InputError("the transfer matrix is a constant gain, so it has no states")
        if not self._fits(*system) or (is_unstable and not is_minimal(*system)):
            raise _undecided("which of its poles and zeros coincide")
        A, B, C = system
        return Plant(A, B, C, self.D, dt=self.dt).annotated(warnings=self.warnings)

    def _judge(self, mode: Mode) -> None:
        for pole in unstable(mode.poles, self.shift)[:1]:
            if self.computed and (mode.lost or (mode.strength < _WEAK and mode.roundings < _CLEAR)):
                raise _undecided(f"whether a zero cancels {_named(pole, self.shift)}")
            if mode.strength < _WEAK:
                self.warnings[_NEARLY_CANCELLED.format(_named(pole, self.shift))] = None

    def _merged(self, exact: tuple[Matrix, ...], found: list[Mode]) -> tuple[Matrix, ...]:
        """The model in which the copies of a pole that differ only by rounding are one."""
        As, Bs, Cs = zip(*(mode.system for mode in found), strict=True)
        A, B, C = block_diag(*As), np.vstack(Bs), np.hstack(Cs)
        if len(A) >= len(exact[0]):
            return exact
        A = A + self.shift * np.eye(len(A))
        kept, every = (unstable(self._poles_of(M), self.shift) for M in (A, exact[0]))
        if self._fits(A, B, C):
            self.warnings[_ROUNDED] = None
            return A, B, C
        if len(kept) < len(every):
            raise _undecided(f"how many times {_named(every[0], self.shift)} occurs")
        return exact

    def _poles_of(self, A: Matrix) -> Matrix:
        return np.linalg.eigvals(A - self.shift * np.eye(len(A)))

    def _cancelled(self, num: fmpq_poly, den: fmpq_poly, A: Matrix) -> list[complex]:
        """The unstable roots that ``den`` shares with ``num``, and has more often than ``A``."""
        common = unstable(roots(num.gcd(den)), self.shift)
        return [p for p in common if _count(self._poles_of(A), p) < _count(roots(den), p)]

    def _fits(self, A: Matrix, B: Matrix, C: Matrix) -> bool:
        """Whether every element, however small beside the others, is right at every probe."""
        identity = np.eye(len(A))
        shifted = A - self.shift * identity
        values = [C @ np.linalg.solve(s * identity - shifted, B) + self.D for s in self.probes]
        allowed = _ACCURATE + self.computed * np.fmin(_CLEAR * self.noise, _DETERMINED)
        return bool((np.abs(values - self.values) <= allowed * self.sizes).all())
