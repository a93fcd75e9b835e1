"""Weak duality: multipliers that bound the objective, or show that no point is feasible.

With Y ⪰ 0, every feasible x has ⟨Y, F(x)⟩ ≥ 0. If ⟨Y, Fₖ⟩ = cₖ for every k, that reads
cᵀx ≥ −⟨Y, F₀⟩. The stored Y meets those equations only nearly, so an exact solution is shown to
exist so close to it that it is still definite (as in Jansson, Chaykin and Keil 2007).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
from flint import fmpq

from lmisyn.verify.documents.fields import FormatError, Matrix, matrix
from lmisyn.verify.documents.lmi_solution import Constraint, Multiplier, Program
from lmisyn.verify.exact.matrix import rational

from .equations import distance_to_solution
from .point import mirror, vectors_of
from .terms import Ball, Terms, Unproved, in_range, is_definite, is_nonnegative, rationals

_LEAST_SCALE = 2.0**-20  # of an equality's multiplier, beside the largest of them


class _Part(NamedTuple):
    """One constraint's multiplier as a vector, and the terms that each of its entries weighs."""

    constraint: Constraint
    terms: Terms
    y: Matrix
    scales: Matrix
    entries: Matrix  # where each entry of Y, or of the weights, stands in y


def lower_bound(problem: Program, multipliers: Sequence[Multiplier]) -> fmpq:
    """A value below the objective, times the problem's sign, at every feasible point."""
    if problem.objective is None:
        raise FormatError("a lower bound needs an objective")
    cost = Terms.of(problem.objective)
    return -_constant(
        _parts(problem, multipliers), cost._replace(weight=-problem.sign * cost.weight)
    )


def rule_out(problem: Program, multipliers: Sequence[Multiplier]) -> None:
    """Farkas's lemma: ⟨Y, F(x)⟩ is the same for every x, and feasible x would make it larger."""
    parts = _parts(problem, multipliers)
    constant = _constant(parts)
    if constant < 0:
        return
    if not any(part.constraint.type == "definite" and part.y.any() for part in parts):
        raise Unproved("the multipliers give no contradiction")
    if constant > 0:  # a strict inequality makes zero a contradiction too
        _constant(parts, is_zero=True)


def _constant(parts: list[_Part], cost: Terms | None = None, is_zero: bool = False) -> fmpq:
    """An upper bound on ⟨Y, F(x)⟩ + ``cost``(x), for a Y that makes it independent of x."""
    starts = np.cumsum([1, *(len(part.y) for part in parts)])
    shifted = [p.terms._replace(row=p.terms.row + k) for p, k in zip(parts, starts, strict=False)]
    terms = Terms.joined(shifted if cost is None else [*shifted, cost])
    terms = terms._replace(row=terms.column, column=terms.row)
    y = np.concatenate([[1.0], *(part.y for part in parts)])
    scales = np.concatenate([[0.0], *(part.scales for part in parts)])
    terms = terms.where((y != 0)[terms.column] | (scales != 0)[terms.column])
    wobble = distance_to_solution(terms.where((terms.row > 0) | is_zero), y, scales)
    for part, start in zip(parts, starts, strict=False):
        centre, radius = rationals(part.y)[part.entries], wobble[start + part.entries]
        test = is_definite if part.constraint.is_matrix else is_nonnegative
        if part.constraint.type != "equality" and centre.size and not test(Ball(centre, radius)):
            raise Unproved(f"the multiplier of {part.constraint.name!r:.80} is not positive")
    [centre], [radius] = terms.where(terms.row == 0).at(y, 1, wobble)
    if not np.isfinite(radius):
        raise Unproved("the bound overflows")
    return centre + rational(radius)


def _parts(problem: Program, multipliers: Sequence[Multiplier]) -> list[_Part]:
    if problem.held or len(multipliers) != len(problem.constraints):
        raise FormatError("multipliers need a problem that is linear, and one for each constraint")
    pairs = zip(problem.constraints, multipliers, strict=True)
    parts = [(_of_matrix if c.is_matrix else _of_vector)(c, m) for c, m in pairs if m.present()]
    if not parts:
        raise Unproved("every multiplier is zero")
    return parts


def _of_vector(constraint: Constraint, multiplier: Multiplier) -> _Part:
    multiplier._allow_only("the multiplier of a vector", "weights")
    y = in_range(matrix([multiplier.weights], "weights", 1, constraint.size)[0], "weights")
    least = _LEAST_SCALE * np.abs(y).max() * (constraint.type == "equality")
    return _Part(constraint, Terms.of(constraint), y, np.abs(y) + least, np.arange(len(y)))


def _of_matrix(constraint: Constraint, multiplier: Multiplier) -> _Part:
    multiplier._allow_only("the multiplier of a matrix", "Y", "basis")
    n, basis = constraint.size, multiplier.basis
    V = np.eye(n) if basis is None else vectors_of(basis, n)
    if not V.any():  # so that V Y Vᵀ is not zero
        raise FormatError("a basis must not be zero")
    Y = in_range(matrix(multiplier.Y, "Y", V.shape[1], V.shape[1]), "Y")
    if (Y != Y.T).any() or not (Y.diagonal() > 0).all():
        raise Unproved(f"the multiplier of {constraint.name!r:.80} is not symmetric and positive")
    upper, entries = np.triu_indices(len(Y)), np.zeros(Y.shape, dtype=int)
    entries[upper] = entries[upper[::-1]] = np.arange(len(upper[0]))
    fold = scipy.sparse.csr_matrix((np.ones(Y.size), (entries.ravel(), np.arange(Y.size))))
    congruence = scipy.sparse.kron(*[scipy.sparse.csr_matrix(V.T)] * 2)
    terms, roots = Terms.of(constraint).times(fold @ congruence @ mirror(n)), np.sqrt(Y.diagonal())
    return _Part(constraint, terms, Y[upper], np.outer(roots, roots)[upper], entries)
