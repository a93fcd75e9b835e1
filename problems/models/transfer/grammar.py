"""Read a transfer function as people write it. Nothing is evaluated as Python.

::

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed | power}
    signed  = {"+" | "-"} power
    power   = ("e^" exponent | "exp" group | number | "s" | group) ["^" whole number]

Factors set side by side after "/" all divide, except a delay: ``1/s(s+1) e^(-s)`` is
``exp(-s)/(s*(s+1))``. Arithmetic is exact, so common factors cancel and each coefficient is
rounded once.
"""

import re
from fractions import Fraction
from typing import NamedTuple, NoReturn

from flint import fmpq, fmpq_poly

from lmisyn.problems.errors import InputError

MAX_LENGTH = 10_000
MAX_NESTING = 40
MAX_DEGREE = 60  # also the largest power
_MAX_BITS = 8192

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|exp|\*\*|\S")
_SUPERSCRIPTS = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_SPELLINGS = str.maketrans("−–·⋅×∗[]{}⁰¹²³⁴⁵⁶⁷⁸⁹", "--****()()0123456789")
_ONE = fmpq_poly([1])


class _Term(NamedTuple):
    """``num(s) / den(s) * exp(-delay s)``."""

    num: fmpq_poly
    den: fmpq_poly = _ONE
    delay: fmpq = fmpq(0)

    @property
    def is_constant(self) -> bool:
        return self.num.degree() <= 0 and self.den.degree() == 0 and self.delay == 0


def parse(text: str) -> tuple[list[float], list[float], float]:
    """The numerator and denominator of ``text``, highest power first, and its delay."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the text is longer than the limit of {MAX_LENGTH} characters")
    term = _Parser(text).whole()
    if term.den.degree() == 0:
        term = _Term(term.num / term.den[0], _ONE, term.delay)
    num, den = ([_rounded(c) for c in reversed(p.coeffs())] for p in (term.num, term.den))
    return num or [0.0], den, _rounded(term.delay)


def _rounded(value: fmpq) -> float:
    if value != 0 and not fmpq(1, 10**300) <= abs(value) <= 10**300:
        raise InputError("a coefficient is outside the limits of 1e-300 to 1e300")
    return int(value.p) / int(value.q)


def _reduced(num: fmpq_poly, den: fmpq_poly, delay: fmpq) -> _Term:
    if den == 0:
        raise InputError("it divides by zero")
    if num == 0:
        return _Term(num)
    common = num.gcd(den)
    num, den = num // common, den // common
    if max(num.degree(), den.degree()) > MAX_DEGREE:
        raise InputError(f"its degree is above the limit of {MAX_DEGREE}")
    for p in (num, den, fmpq_poly([delay])):
        if p.numer().height_bits() + p.denom().bit_length() > _MAX_BITS:
            raise InputError("its coefficients have more digits than the limit")
    return _Term(num, den, delay)


def _times(a: _Term, b: _Term) -> _Term:
    return _reduced(a.num * b.num, a.den * b.den, a.delay + b.delay)


def _over(a: _Term, b: _Term) -> _Term:
    return _times(a, _Term(b.den, b.num, -b.delay))


def _plus(a: _Term, b: _Term) -> _Term:
    if a.num == 0 or b.num == 0:
        return b if a.num == 0 else a
    if a.delay != b.delay:
        raise InputError("it adds terms with different delays, but an element has only one delay")
    return _reduced(a.num * b.den + b.num * a.den, a.den * b.den, a.delay)


class _Parser:
    def __init__(self, text: str) -> None:
        text = _SUPERSCRIPTS.sub(lambda digits: f"^{digits[0]} ", text.lower())
        tokens = _TOKEN.findall(text.translate(_SPELLINGS))
        self.tokens = ["", *("^" if token == "**" else token for token in reversed(tokens))]
        self.depth = 0

    def whole(self) -> _Term:
        term = self._sum()
        if self._next:
            self._unexpected("an operator")
        return term

    @property
    def _next(self) -> str:
        return self.tokens[-1]

    @property
    def _at_number(self) -> bool:
        return re.match(r"\.?[0-9]", self._next) is not None

    def _take(self, token: str) -> bool:
        return self._next == token and bool(self.tokens.pop())

    def _unexpected(self, wanted: str) -> NoReturn:
        found = f"{self._next[:20]!r}" if self._next else "the end"
        hints = {",": "write decimals with a point", "z": "only continuous time, in s, is read"}
        hint = f"; {hints[self._next]}" if self._next in hints else ""
        raise InputError(f"expected {wanted} but found {found}{hint}")

    def _sum(self) -> _Term:
        term = self._product()
        while self._next in ("+", "-"):
            term = _plus(term, self._product())
        return term

    def _product(self) -> _Term:
        term = last = self._signed()
        dividing = fraction = False
        while True:
            if self._next in ("*", "/"):
                dividing = self.tokens.pop() == "/"
                factor = self._signed()
                fraction = dividing and last.is_constant and factor.is_constant
            elif self._next in ("s", "(", "e", "exp"):
                factor = self._power()
                dividing = dividing and factor.delay == 0
                if dividing and fraction:
                    raise InputError("a form like 1/2s is ambiguous; write 1/(2s) or (1/2)s")
            else:
                return term
            term, last = (_over if dividing else _times)(term, factor), factor

    def _sign(self) -> int:
        sign = 1
        while self._next in ("+", "-"):
            sign *= -1 if self.tokens.pop() == "-" else 1
        return sign

    def _signed(self) -> _Term:
        return _times(_Term(_ONE * self._sign()), self._power())

    def _power(self) -> _Term:
        base = self._atom()
        if not self._take("^"):
            return base
        sign, exponent = self._sign(), self._atom()
        power = sign * exponent.num[0] / exponent.den[0] if exponent.is_constant else None
        if power is None or power.q != 1:
            raise InputError("a power must be a whole number")
        if abs(power) > MAX_DEGREE:
            raise InputError(f"a power is above the limit of {MAX_DEGREE}")
        term = _Term(_ONE)
        for _ in range(abs(int(power.p))):
            term = (_times if power > 0 else _over)(term, base)
        return term

    def _atom(self) -> _Term:
        if self._at_number:
            return self._number()
        if self._take("s"):
            return _Term(fmpq_poly([0, 1]))
        if self._take("exp"):
            return _delay(self._group())
        if self._take("e"):
            if not self._take("^"):
                self._unexpected("'^' after e, as in e^(-2s),")
            return _delay(self._exponent())
        if self._next != "(":
            self._unexpected("a number, s, a delay or '('")
        return self._group()

    def _exponent(self) -> _Term:
        """What follows ``e^``: a group, or a bare ``-2s``."""
        term = _Term(_ONE * self._sign())
        if self._next == "(":
            return _times(term, self._group())
        if self._at_number:
            term = _times(term, self._number())
            self._take("*")
        if not self._take("s"):
            self._unexpected("a delay, as in e^(-2s),")
        return _times(term, _Term(fmpq_poly([0, 1])))

    def _group(self) -> _Term:
        if not self._take("("):
            self._unexpected("'('")
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise InputError(f"its brackets nest deeper than the limit of {MAX_NESTING}")
        term = self._sum()
        if not self._take(")"):
            self._unexpected("an operator or ')'")
        self.depth -= 1
        return term

    def _number(self) -> _Term:
        token = self.tokens.pop()
        if len(token) > 400 or abs(int(token.partition("e")[2] or 0)) > 300:
            raise InputError("a number is beyond the limit of 400 digits and exponents of ±300")
        return _Term(fmpq_poly([fmpq(*Fraction(token).as_integer_ratio())]))


def _delay(exponent: _Term) -> _Term:
    num, den = exponent.num, exponent.den
    if exponent.delay != 0 or den.degree() > 0 or num.degree() > 1 or num[0] != 0:
        raise InputError("an exponential must be a delay, exp(-L*s)")
    return _Term(_ONE, _ONE, -num[1] / den[0])
