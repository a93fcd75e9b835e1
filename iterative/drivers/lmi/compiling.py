"""Turn a template's PICOS blocks into arrays, once. Iterations then only combine arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import picos

from lmisyn.iterative.drivers.descent.terms import MARGIN
from lmisyn.iterative.sdp.from_picos import Layout
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.model import Model
from lmisyn.problems.errors import InputError
from lmisyn.problems.templates import Inequality, Template
from lmisyn.problems.templates.base import Expression, TemplatePlant
from lmisyn.problems.templates.robust import robustly

_Line = list[Matrix | None]  # blocks, with None for a zero of any size
_ROUNDING = 1e-9  # relative, of what should cancel


@dataclass(frozen=True)
class Form:
    """``psi + Σ He(U K V) − α shift ≺ 0``. Affine parts have their constant first, as in ``Sdp``.

    ``parts`` cuts the rows into the template's blocks, and says which of them are like states.
    """

    psi: Matrix
    terms: list[tuple[Matrix, Matrix]]
    shift: Matrix
    parts: list[tuple[slice, bool]]
    name: str = ""


@dataclass(frozen=True)
class Compiled:
    """A template on one model. ``level`` is the index of that variable, if it is minimised."""

    forms: list[Form]
    P: Matrix
    level: int | None


def compile_template(
    template: Template, models: Sequence[Model], minimised: bool
) -> list[Compiled]:
    """The template's inequalities on each model, made robust against its uncertain blocks."""
    title = f"template {type(template).__name__}"
    compiled, use_gain = zip(
        *(_compiled(title, template, m, minimised) for m in models), strict=True
    )
    if len({each.P.shape for each in compiled}) > 1:
        raise InputError(f"{title} must have the same variables for every plant")
    if template._measure() is None and not any(use_gain):
        raise InputError(
            f"{title} does not depend on the gain K, so it says nothing about the closed loop; "
            "some inequality needs a U and a V whose term He(U K V) is not zero on this plant"
        )
    return list(compiled)


def _compiled(
    title: str, template: Template, model: Model, minimised: bool
) -> tuple[Compiled, bool]:
    """The template on one model, and whether the gain occurs in it."""
    seen, (ncon, nmeas) = model.seen_by(template), model.offset.shape
    P = picos.SymmetricVariable("P", seen.states - model.algebraic)
    level = picos.RealVariable("level")

    def tabled(at_level: Expression) -> tuple[list[Inequality], Layout, list[Form]]:
        written = _written(title, template, TemplatePlant(seen), P, at_level)
        layout = _layout(written, P, level)
        written += [bounds for variable in layout.places for bounds in _bounds(title, variable)]
        tables = (_Table(title, each, layout, P) for each in written)
        return written, layout, [table.form(seen.ncon, seen.nmeas) for table in tables]

    try:
        written, layout, forms = tabled(level)
    except InputError:
        if template.level is None:
            raise
        # The level may multiply a variable, which is affine only while it is a number.
        written, layout, forms = tabled(template.level)
    uses_gain = any(_uses_gain(form, ncon, nmeas) for form in forms)
    if model.blocks:  # only now, so that a fault is reported in the blocks as they were written
        written = [robustly(each, model.blocks, seen.D22) for each in written]
        layout = _layout(written, P, level)
        forms = [_Table(title, each, layout, P).form(ncon, nmeas) for each in written]
    basis, index = layout.coefficients(P), layout.places[level].start
    used = any(M[1 + index].any() for f in forms for M in (f.psi, *(U for U, _ in f.terms)))
    if minimised and not used:
        raise InputError(f"{title} does not use its level, so it cannot be minimised; use limits")
    if minimised:
        return Compiled(forms, basis, index), uses_gain
    if used and template.level is None:
        raise InputError(f"{title} is a limit, so it needs a level")
    fixed = [_with_level(form, 1 + index, (template.level or 0) * (1 - MARGIN)) for form in forms]
    return Compiled(fixed, np.delete(basis, 1 + index, axis=0), None), uses_gain


def _uses_gain(form: Form, ncon: int, nmeas: int) -> bool:
    """Whether Σ He(U K V) is more than rounding at a random point, where only zero is zero."""
    rng, total, size = np.random.default_rng(0), 0 * form.psi[0], 0 * form.psi[0]
    x, K = rng.normal(size=len(form.psi)), rng.normal(size=(ncon, nmeas))
    for U, V in form.terms:
        UKV = np.tensordot(x, U[..., :ncon], 1) @ K @ V[:nmeas]
        total, size = total + UKV + UKV.T, size + abs(UKV) + abs(UKV.T)
    return bool((abs(total) > _ROUNDING * size).any())


def _written(title: str, template: Template, *arguments: Expression) -> list[Inequality]:
    try:
        written = list(template.inequalities(*arguments))
    except InputError:
        raise
    except (TypeError, ValueError, NotImplementedError, AttributeError) as error:
        raise InputError(f"{title} could not be built: {error}") from error
    if not written or not all(isinstance(each, Inequality) for each in written):
        raise InputError(f"{title} must yield at least one Inequality, and nothing else")
    return written


def _layout(written: list[Inequality], *always: Expression) -> Layout:
    variables = set(always)
    for each in written:
        tables = [*each.psi, *(part for term in each.terms for part in term), each.shift or []]
        for row in tables:
            blocks = row if isinstance(row, list | tuple) else []
            variables.update(*(getattr(block, "variables", ()) for block in blocks))
    return Layout(variables)


def _bounds(title: str, variable: Expression) -> list[Inequality]:
    """The ``lower`` and ``upper`` that a variable was made with, as one strict inequality."""
    if isinstance(variable, picos.IntegerVariable | picos.BinaryVariable):
        raise InputError(f"{title}: the variable {variable.name!r} must be real, not whole")
    if (bounds := variable.bound_constraint) is None:
        return []
    return [Inequality(f"bounds on {variable.name}", [[-picos.diag(bounds.ge0)]], shift=[])]


def _with_level(form: Form, row: int, level: float) -> Form:
    """The level as a number. Relaxing the form by α then also raises it by the fraction α."""

    def substituted(M: Matrix) -> Matrix:
        rest = np.delete(M, row, axis=0)
        rest[0] += level * M[row]
        return rest

    shift = substituted(form.shift)
    if np.linalg.eigvalsh(form.psi[row])[-1] <= 0:
        shift[0] -= level * form.psi[row]
    terms = [(substituted(U), V) for U, V in form.terms]
    return replace(form, psi=substituted(form.psi), terms=terms, shift=shift)


class _Table:
    """One inequality's blocks, checked and joined."""

    def __init__(self, title: str, inequality: Inequality, layout: Layout, P: Expression) -> None:
        self.title = f"{title}, inequality {inequality.name!r}"
        self.inequality, self.layout, self.P = inequality, layout, P

    def form(self, ncon: int, nmeas: int) -> Form:
        table = self.inequality.psi
        if not isinstance(table, list | tuple) or not table:
            raise self._fault("psi must be a list of rows of blocks")
        count = len(table)
        psi = [self._line(row, count, f"psi[{i}]") for i, row in enumerate(table)]
        pairs = [
            (self._line(U, count, "U"), self._line(V, count, "V")) for U, V in self.inequality.terms
        ]
        sizes = []
        for i, row in enumerate(psi):
            beside = [row[i], *row, *(U[i] for U, _ in pairs)]
            sizes.append(next((block.shape[1] for block in beside if block is not None), 0))

        places = [slice(*span) for span in pairwise(np.cumsum([0, *sizes]).tolist())]

        def row_of(blocks: _Line, rows: int, name: str) -> list[Matrix]:
            return [self._sized(b, rows, sizes[j], f"{name}[{j}]") for j, b in enumerate(blocks)]

        joined = np.block([row_of(row, sizes[i], f"psi[{i}]") for i, row in enumerate(psi)])
        self._require_symmetric(joined, places)
        terms = []
        for U, V in pairs:
            column = np.block(
                [[self._sized(b, sizes[i], ncon, f"U[{i}]")] for i, b in enumerate(U)]
            )
            across = np.block(row_of(V, nmeas, "V"))
            if across[1:].any():
                raise self._fault("V must be constant; put the variables in U")
            terms.append((column, across[0]))

        in_P = joined[1:][self.layout.places[self.P]]
        parts = [
            (p, size == self.P.shape[0] and bool(in_P[:, p, p].any()))
            for p, size in zip(places, sizes, strict=True)
        ]
        shift, blocks = np.zeros(joined.shape), self.inequality.shift
        if blocks is None:
            blocks = [self.P] if terms and parts[0][1] else []
        for i, block in enumerate(self._line(blocks, len(blocks), "shift")[:count]):
            shift[:, places[i], places[i]] = self._sized(block, sizes[i], sizes[i], f"shift[{i}]")
        return Form(joined, terms, shift, parts, self.inequality.name)

    def _fault(self, what: str) -> InputError:
        return InputError(f"{self.title}: {what}")

    def _line(self, blocks: object, count: int, name: str) -> _Line:
        if not isinstance(blocks, list | tuple) or len(blocks) != count:
            raise self._fault(f"{name} must be a list of {count} blocks")
        return [self._block(block, f"{name}[{i}]") for i, block in enumerate(blocks)]

    def _block(self, block: Expression, name: str) -> Matrix | None:
        if isinstance(block, int | float) and block == 0:
            return None
        if isinstance(block, int | float | np.ndarray):
            block = picos.Constant(np.atleast_2d(block).astype(float))
        if not isinstance(block, picos.expressions.AffineExpression):
            raise self._fault(f"block {name} is not real and affine in the variables")
        coefficients = self.layout.coefficients(block)
        if not np.isfinite(coefficients).all():
            raise self._fault(f"block {name} has NaN or infinite entries")
        return coefficients

    def _sized(self, block: Matrix | None, rows: int, columns: int, name: str) -> Matrix:
        if block is None:
            return np.zeros((1 + self.layout.size, rows, columns))
        if block.shape[1:] != (rows, columns):
            found = " x ".join(map(str, block.shape[1:]))
            raise self._fault(f"block {name} is {found}, but must be {rows} x {columns}")
        return block

    def _require_symmetric(self, psi: Matrix, places: list[slice]) -> None:
        for i, rows in enumerate(places):
            for j, columns in enumerate(places[: i + 1]):
                lower, upper = psi[:, rows, columns], psi[:, columns, rows].transpose(0, 2, 1)
                if np.abs(lower - upper).max(initial=0) > _ROUNDING * np.abs(lower).max(initial=0):
                    fault = "symmetric" if i == j else f"the transpose of psi[{j}][{i}]"
                    raise self._fault(f"block psi[{i}][{j}] is not {fault}")
