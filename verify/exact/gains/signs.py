"""Decide whether a condition on the signs of some polynomials holds at any x > 0."""

import itertools
import math
import operator
from collections.abc import Callable, Sequence

from flint import fmpq, fmpq_poly, fmpz, fmpz_poly

from .bernstein import TooLarge

# The signs that a polynomial may have.
Signs = frozenset[int]
# Whether something can hold for some choice from the signs of each polynomial.
Condition = Callable[[list[Signs]], bool]
_Factored = tuple[int | fmpz, Sequence[tuple[fmpz_poly, int]]]

ANY = frozenset((-1, 0, 1))
_FEW_BANDS = 80
_MAX_BANDS = 5000
_BISECTIONS = 80


def find(polynomials: Sequence[fmpz_poly], condition: Condition) -> fmpq | None:
    """None if ``condition`` fails at every x > 0; otherwise an x at or beside which it holds.

    The axis is cut until the condition fails on a band, or until the band holds just one simple
    root of one factor, so that the signs are known before, at and after that root. The second
    must come about once the factors are irreducible, but factoring is slow and seldom needed.
    """
    if not condition([ANY if _changes(p) else frozenset([_sign(p(1))]) for p in polynomials]):
        return None
    try:
        whole = [(_sign(p[p.degree()]), p) if p else (0, p) for p in polynomials]
        return _find([(sign, [(p * sign, 1)]) for sign, p in whole], condition, _FEW_BANDS)
    except TooLarge:
        return _find([p.factor() for p in polynomials], condition, _MAX_BANDS)


def _find(factored: Sequence[_Factored], condition: Condition, most_bands: int) -> fmpq | None:
    """``factored`` holds a constant and powers of factors whose leading coefficient is positive."""
    factors: list[fmpq_poly] = []
    products = []
    for content, powers in factored:
        varied = [(fmpq_poly(factor), power) for factor, power in powers if _changes(factor)]
        factors += [factor for factor, _ in varied if factor not in factors]
        products.append((_sign(content), [(factors.index(f), power) for f, power in varied]))

    def holds(signs: Sequence[int | None]) -> bool:
        """``signs`` are those of the factors, with None for one that is not known."""
        return condition([_product(sign, powers, signs) for sign, powers in products])

    def signs_at(x: fmpq) -> list[int | None]:
        return [_sign(factor(x)) for factor in factors]

    # Beyond these ends no sign changes.
    low = fmpq(1, 2) ** max((_root_bound(f.numer().coeffs()[::-1]) for f in factors), default=1)
    high = fmpq(2) ** max((_root_bound(f.numer().coeffs()) for f in factors), default=1)
    for end in (low, high):
        if holds(signs_at(end)):
            return end
    bands = [(low, high, list(range(len(factors))))]
    for _ in range(most_bands):
        if not bands:
            return None
        low, high, suspects = bands.pop()
        counts = {i: count for i in suspects if (count := _most_roots(factors[i], low, high))}
        middle = _between(low, high)
        signs = signs_at(middle)
        if holds(signs):
            return middle
        if not holds([None if i in counts else sign for i, sign in enumerate(signs)]):
            continue
        if sum(counts.values()) > 1:
            bands += [(middle, high, list(counts)), (low, middle, list(counts))]
            continue
        for root_sign in (-1, 0, 1):
            if holds([root_sign if i in counts else sign for i, sign in enumerate(signs)]):
                return _beside_root(factors[min(counts)], low, high, root_sign)
    raise TooLarge("the frequencies at which stability could change lie too close together")


def _sign(value: int | fmpz | fmpq) -> int:
    return int(value > 0) - int(value < 0)


def _product(sign: int, powers: list[tuple[int, int]], signs: Sequence[int | None]) -> Signs:
    result = {sign}
    for index, power in powers:
        known = signs[index]
        result = {a * b**power for a in result for b in (ANY if known is None else [known])}
    return frozenset(result)


def _changes(polynomial: fmpz_poly) -> int:
    """Descartes' bound on the number of positive roots, which is exact if it is 0 or 1."""
    positive = [c > 0 for c in polynomial.coeffs() if c]
    return sum(a != b for a, b in itertools.pairwise(positive))


def _most_roots(polynomial: fmpq_poly, low: fmpq, high: fmpq) -> int:
    """The same bound for the open band."""
    on_unit = polynomial(fmpq_poly([low, high - low])).numer()
    return _changes(fmpz_poly(on_unit.coeffs()[::-1])(fmpz_poly([1, 1])))


def _root_bound(coefficients: list[fmpz]) -> int:
    """A k ≥ 1 such that every root is smaller than 2^k (Fujiwara)."""
    top, *rest = itertools.dropwhile(operator.not_, (c.bit_length() for c in coefficients[::-1]))
    return max(0, *(math.ceil((bits - top + 1) / i) for i, bits in enumerate(rest, start=1))) + 2


def _between(low: fmpq, high: fmpq) -> fmpq:
    """The middle of a band; of a wide one, on a logarithmic scale."""
    ratio = high / low
    octaves = ratio.p.bit_length() - ratio.q.bit_length()
    return low * 2 ** (octaves // 2) if octaves > 1 else (low + high) / 2


def _beside_root(factor: fmpq_poly, low: fmpq, high: fmpq, sign: int) -> fmpq:
    """A point of the band, near the one root of ``factor``, on the side where it has ``sign``."""
    rising = factor(high) > 0
    for _ in range(_BISECTIONS):
        middle = _between(low, high)
        low, high = (low, middle) if (factor(middle) > 0) == rising else (middle, high)
    return high if (sign > 0) == rising else low
