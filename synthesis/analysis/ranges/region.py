"""The whole stabilising region of a small loop, as Routh–Hurwitz inequalities."""

import numpy as np
import sympy
from flint import fmpz_mpoly

from lmisyn.problems.arrays import Matrix
from lmisyn.verify.exact.routh import coefficients_in_gains, hurwitz_minors

_DIGITS = 6


def inequalities(polynomial: Matrix, names: list[str]) -> list[sympy.Expr]:
    """SymPy expressions that are all positive exactly where the loop is stable.

    They are aₙ a₀ and the Hurwitz minors of the polynomial times the sign of aₙ, factored.
    """
    a = coefficients_in_gains(polynomial)
    minors = [minor * a[-1] ** (i % 2) for i, minor in enumerate(hurwitz_minors(a), start=1)]
    symbols = [sympy.Symbol(name, real=True) for name in names]
    expressions = (_factored(condition, symbols) for condition in [*minors, a[0] * a[-1]])
    return [e for e in dict.fromkeys(expressions) if e != 1]


def _factored(condition: fmpz_mpoly, symbols: list[sympy.Symbol]) -> sympy.Expr:
    content, factors = condition.factor()
    parts = []
    for factor, power in factors:
        terms = {tuple(map(int, powers)): int(c) for powers, c in factor.terms()}
        parts.append(sympy.Poly.from_dict(terms, symbols).as_expr() ** power)
    return sympy.Mul(int(np.sign(int(content))), *parts)


def readable(expression: sympy.Expr) -> str:
    """``expression`` as text, with factors that hold long integers scaled and rounded."""
    if expression == 0:
        return "0"
    parts = []
    for factor in sympy.Mul.make_args(expression):
        base, power = factor.as_base_exp()
        sizes = [abs(c) for c in base.as_coefficients_dict().values()]
        unit = min(size for size in sizes if size * 10**_DIGITS > max(sizes))
        parts.append(((base / unit).evalf(_DIGITS) if max(sizes) > 10**_DIGITS else base) ** power)
    return sympy.sstr(sympy.Mul(*parts), full_prec=False)
