"""Read a transfer function as people write it. Nothing is evaluated as Python.

::

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed | power}
    signed  = {"+" | "-"} power
    power   = ("e^" exponent | "exp" group | number | "s" | group) ["^" whole number]

Factors set side by side after "/" all divide, except a delay: ``1/s(s+1) e^(-s)`` is
``exp(-s)/(s*(s+1))``. Arithmetic is exact, so common factors cancel and each coefficient is
rounded once. A sampled element has z for s, and no exponentials.
"""

import re
from typing import NamedTuple, NoReturn

from flint import fmpq, fmpq_poly

from lmisyn.problems.errors import InputError

from .polynomials import ONE, S, typed

MAX_LENGTH = 10_000
MAX_NESTING = 40
MAX_DEGREE = 60  # also the largest power
_MAX_BITS = 8192

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|exp|\*\*|\S")
_SUPERSCRIPTS = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_SPELLINGS = str.maketrans("−–·⋅×∗[]{}⁰¹²³⁴⁵⁶⁷⁸⁹", "--****()()0123456789")
_HINTS = {
    ",": "write decimals with a point",
    "z": 'a function of z needs a sample time, as in {"G": "1/(z-0.5)", "dt": 0.1}',
    "s": "with a sample time, G is a function of z",
}


class Term(NamedTuple):
    """``num(s) / den(s) * exp(-delay s)``, from which the factor ``cancelled`` has gone."""

    num: fmpq_poly
    den: fmpq_poly = ONE
    delay: fmpq = fmpq(0)
    cancelled: fmpq_poly = ONE

    @property
    def is_constant(self) -> bool:
        return self.num.degree() <= 0 and self.den.degree() == 0 and self.delay == 0


def parse(text: str, variable: str) -> Term:
    """The function of ``variable``, s or z, that ``text`` writes."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the text is longer than the limit of {MAX_LENGTH} characters")
    term = _Parser(text, variable).whole()
    return term if term.den.degree() else term._replace(num=term.num / term.den[0], den=ONE)


def _reduced(num: fmpq_poly, den: fmpq_poly, delay: fmpq, cancelled: fmpq_poly) -> Term:
    if den == 0:
        raise InputError("it divides by zero")
    if num == 0:
        return Term(num)
    common = num.gcd(den)
    num, den, cancelled = num // common, den // common, cancelled * common
    if max(num.degree(), den.degree(), cancelled.degree()) > MAX_DEGREE:
        raise InputError(f"its degree is above the limit of {MAX_DEGREE}")
    for p in (num, den, fmpq_poly([delay]), cancelled):
        if p.numer().height_bits() + p.denom().bit_length() > _MAX_BITS:
            raise InputError("its coefficients have more digits than the limit")
    return Term(num, den, delay, cancelled)


def _times(a: Term, b: Term) -> Term:
    return _reduced(a.num * b.num, a.den * b.den, a.delay + b.delay, a.cancelled * b.cancelled)


def _over(a: Term, b: Term) -> Term:
    common = a.den.gcd(b.den)  # as in (1 + 1/s)/(2 + 1/s), which cancels no pole
    return _times(a._replace(den=a.den // common), Term(b.den // common, b.num, -b.delay))


def _plus(a: Term, b: Term) -> Term:
    if a.num == 0 or b.num == 0:
        return b if a.num == 0 else a
    if a.delay != b.delay:
        raise InputError("it adds terms with different delays, but an element has only one delay")
    common = a.den.gcd(b.den)
    num, den = (a.num * b.den + b.num * a.den) // common, a.den * b.den // common
    return _reduced(num, den, a.delay, a.cancelled * b.cancelled)


class _Parser:
    def __init__(self, text: str, variable: str) -> None:
        text = _SUPERSCRIPTS.sub(lambda digits: f"^{digits[0]} ", text.lower())
        tokens = _TOKEN.findall(text.translate(_SPELLINGS))
        self.tokens = ["", *("^" if token == "**" else token for token in reversed(tokens))]
        self.variable, self.depth = variable, 0

    def whole(self) -> Term:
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
        hint = f"; {_HINTS[self._next]}" if self._next in _HINTS else ""
        raise InputError(f"expected {wanted} but found {found}{hint}")

    def _sum(self) -> Term:
        term = self._product()
        while self._next in ("+", "-"):
            term = _plus(term, self._product())
        return term

    def _product(self) -> Term:
        term = last = self._signed()
        dividing = fraction = False
        while True:
            if self._next in ("*", "/"):
                dividing = self.tokens.pop() == "/"
                factor = self._signed()
                fraction = dividing and last.is_constant and factor.is_constant
            elif self._next in (self.variable, "(", "e", "exp"):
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

    def _signed(self) -> Term:
        return _times(Term(ONE * self._sign()), self._power())

    def _power(self) -> Term:
        base = self._atom()
        if not self._take("^"):
            return base
        sign, exponent = self._sign(), self._atom()
        power = sign * exponent.num[0] / exponent.den[0] if exponent.is_constant else None
        if power is None or power.q != 1:
            raise InputError("a power must be a whole number")
        if abs(power) > MAX_DEGREE:
            raise InputError(f"a power is above the limit of {MAX_DEGREE}")
        term = Term(ONE)
        for _ in range(abs(int(power.p))):
            term = (_times if power > 0 else _over)(term, base)
        return term

    def _atom(self) -> Term:
        if self._at_number:
            return self._number()
        if self._take(self.variable):
            return Term(S)
        if self.variable == "z" and self._next in ("e", "exp"):
            raise InputError("in z, a delay of k samples is written z^-k")
        if self._take("exp"):
            return _delay(self._group())
        if self._take("e"):
            if not self._take("^"):
                self._unexpected("'^' after e, as in e^(-2s),")
            return _delay(self._exponent())
        if self._next != "(":
            self._unexpected(f"a number, {self.variable}, a delay or '('")
        return self._group()

    def _exponent(self) -> Term:
        """What follows ``e^``: a group, or a bare ``-2s``."""
        term = Term(ONE * self._sign())
        if self._next == "(":
            return _times(term, self._group())
        if self._at_number:
            term = _times(term, self._number())
            self._take("*")
        if not self._take("s"):
            self._unexpected("a delay, as in e^(-2s),")
        return _times(term, Term(S))

    def _group(self) -> Term:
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

    def _number(self) -> Term:
        token = self.tokens.pop()
        if len(token) > 400 or abs(int(token.partition("e")[2] or 0)) > 300:
            raise InputError("a number is beyond the limit of 400 digits and exponents of ±300")
        return Term(ONE * typed(token))


def _delay(exponent: Term) -> Term:
    num, den = exponent.num, exponent.den
    if exponent.delay != 0 or den.degree() > 0 or num.degree() > 1 or num[0] != 0:
        raise InputError("an exponential must be a delay, exp(-L*s)")
    return Term(ONE, ONE, -num[1] / den[0])
