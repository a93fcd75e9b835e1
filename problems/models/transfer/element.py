"""One rational transfer function with a delay."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from flint import fmpq_poly
from numpy.typing import ArrayLike

from lmisyn.problems.arrays import Matrix, as_matrix
from lmisyn.problems.errors import InputError, choice, number

from .grammar import MAX_DEGREE, parse
from .polynomials import ONE, Ratio, S, polynomial, roots, rounded, typed

_WIDEST_RATIO = 1e150


@dataclass(frozen=True)
class Element:
    """The proper function ``num(s) / den(s) * exp(-delay s)``; highest powers come first."""

    num: tuple[float, ...]
    den: tuple[float, ...] = (1.0,)
    delay: float = 0.0
    # What rounding and cancellation take away: the text with its variable, and the poles.
    _text: tuple[str, str] | None = field(default=None, init=False, compare=False, repr=False)
    cancelled: tuple[complex, ...] = field(default=(), init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        num, den = _coefficients("num", self.num), _coefficients("den", self.den)
        delay = number("the delay", self.delay)
        if delay < 0:
            raise InputError(f"the delay is negative ({delay:g}); a delay is written exp(-L*s)")
        if not den:
            raise InputError("the denominator is zero")
        if len(num) > len(den):
            raise InputError("it is improper: the numerator's degree is above the denominator's")
        sizes = [abs(c) for c in num + den if c]
        if max(sizes) / _WIDEST_RATIO > min(sizes):
            raise InputError(f"its coefficients differ by more than the limit of {_WIDEST_RATIO:g}")
        if not num:
            num, den, delay = (0.0,), (1.0,), 0.0
        while num[-1] == den[-1] == 0:
            num, den = num[:-1], den[:-1]
            object.__setattr__(self, "cancelled", (*self.cancelled, 0j))
        for name, value in (("num", num), ("den", den), ("delay", delay + 0.0)):
            object.__setattr__(self, name, value)

    @classmethod
    def read(cls, source: object, variable: str = "s") -> "Element":
        """An element from text, a number, or a mapping with ``num``, ``den`` and ``delay``."""
        if isinstance(source, Element):
            return source
        if isinstance(source, str):
            term = parse(source, variable)
            element = cls(rounded(term.num), rounded(term.den), *rounded(ONE * term.delay))
            if polynomial(element.num).gcd(polynomial(element.den)).degree():
                raise InputError("a zero and a pole differ by less than double precision can hold")
            vars(element).update(_text=(source, variable), cancelled=tuple(roots(term.cancelled)))
            return element
        if isinstance(source, Real):
            return cls((number("a gain", source),))
        if not isinstance(source, Mapping):
            raise InputError("an element is text, a number, or a table of num, den and delay")
        keys = ("num", "den", "delay")
        given = {choice("key", str(key).lower(), keys): item for key, item in source.items()}
        if "num" not in given or len(given) < len(source):
            raise InputError("an element needs num, and may have one den and one delay")
        return cls(**given)

    def __call__(self, s: ArrayLike) -> Matrix:
        """The value at the complex points ``s``."""
        s = np.asarray(s)
        return np.polyval(self.num, s) / np.polyval(self.den, s) * np.exp(-self.delay * s)

    @property
    def is_zero(self) -> bool:
        """Whether the input has no effect on the output."""
        return self.num == (0.0,)

    @property
    def dc_gain(self) -> float:
        """The value at s = 0; signed infinity for an integrating element."""
        lowest = next(c for c in reversed(self.den) if c)
        return self.num[-1] / lowest * (1 if self.den[-1] else math.inf)

    @property
    def poles(self) -> Matrix:
        """The roots of the denominator."""
        return np.roots(self.den)

    @property
    def zeros(self) -> Matrix:
        """The roots of the numerator."""
        return np.roots(self.num)

    def as_written(self, pade_order: int) -> Ratio:
        """The exact numerator and denominator, with nothing cancelled and a Padé approximant."""
        num, den, common = polynomial(self.num), polynomial(self.den), S ** len(self.cancelled)
        if self._text:
            num, den, _, common = parse(*self._text)
        n, delay = pade_order, typed(self.delay)
        lag = fmpq_poly([delay**k * math.comb(n, k) / math.perm(2 * n, k) for k in range(n + 1)])
        return num * common * lag(-S), den * common * lag

    def to_dict(self) -> dict[str, Any]:
        """The element as in a plant file."""
        return {"num": list(self.num), "den": list(self.den), "delay": self.delay}

    def __format__(self, spec: str) -> str:
        """Text that reads back as the element; ``spec``, such as ``.4g``, rounds its numbers."""
        spec = spec or ".12g"
        delay = f"*exp(-{_written((self.delay, 0), spec)[1:]}" if self.delay else ""
        den = f"/{_written(self.den, spec)}" if self.den != (1.0,) else ""
        return f"{_written(self.num, spec)}{delay}{den}"

    def __str__(self) -> str:
        return format(self)


def _coefficients(name: str, value: Any) -> tuple[float, ...]:
    array = as_matrix(name, value)
    if min(array.shape) != 1:
        raise InputError(f"{name} must be a list of coefficients, highest power first")
    if array.size > MAX_DEGREE + 1:
        raise InputError(f"the degree of {name} is above the limit of {MAX_DEGREE}")
    return tuple(np.trim_zeros(array.ravel() + 0.0, "f").tolist())


def _written(coefficients: tuple[float, ...], spec: str) -> str:
    powers = ["", "*s", *(f"*s^{k}" for k in range(2, len(coefficients)))][: len(coefficients)]
    terms = [
        f"{c:+{spec}}{power}" for c, power in zip(coefficients, powers[::-1], strict=True) if c
    ]
    text = "".join(re.sub(r"^([+-])1\*", r"\1", term) for term in terms).lstrip("+") or "0"
    return f"({text})" if len(coefficients) > 1 else text
