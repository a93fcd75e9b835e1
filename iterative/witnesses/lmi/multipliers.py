"""From a solver's dual matrices to multipliers that the checker accepts.

Where no definite multiplier exists, one may on a face: Y = V Ŷ Vᵀ, with Ŷ definite. That can be
proved only if V is rational, so it is guessed from continued fractions (Peyrl and Parrilo 2008).
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.linalg

from lmisyn.iterative.sdp.arrays import Arrays, flushed
from lmisyn.iterative.sdp.newton import entry_scales, identity, packed, root, transformed, unpacked
from lmisyn.problems.arrays import Matrix
from lmisyn.verify.documents.lmi_solution import Face, Multiplier

_NOISE = 1e-4  # of an entry of a basis, in natural units
_DENOMINATORS, _LARGEST = (1, 10, 100, 1000, 10_000), 10**6
_CANCELLED = 1e-11
_MOST_ON_FACE = 10**6  # coefficients


class Part(NamedTuple):
    """One block's multiplier. For a vector, the ``basis`` lists the rows that have one."""

    block: int
    Y: Matrix
    basis: Matrix | None = None


def on_face(arrays: Arrays, duals: Sequence[Matrix], cut: float) -> list[Part] | None:
    """``duals`` without the eigenvalues below ``cut`` times the largest, on a rational face."""
    roots = [np.sqrt(sizes) for sizes in arrays.units[1]]
    scaled = [Y * entry_scales(r, Y) for Y, r in zip(duals, roots, strict=True)]
    spectra = [(Y, None) if Y.ndim == 1 else np.linalg.eigh(Y) for Y in scaled]
    least, parts = cut * max(values.max() for values, _ in spectra), []
    for block, (Y, r, (values, vectors)) in enumerate(zip(duals, roots, spectra, strict=True)):
        if (kept := values > least).all():
            parts.append(Part(block, Y))
        elif vectors is None:
            parts += [Part(block, Y[kept], np.flatnonzero(kept))] * bool(kept.any())
        elif kept.any():
            if (V := _rational_span(vectors[:, kept], 1 / r)) is None:
                return None
            parts.append(
                Part(block, transformed(scaled[block], np.linalg.pinv(V * r[:, None]).T), V)
            )
    return parts


def _rational_span(U: Matrix, units: Matrix) -> Matrix | None:
    """Columns of small integers that span diag(units) U, if there seem to be such."""
    pivots = scipy.linalg.qr(U.T, mode="r", pivoting=True)[1][: U.shape[1]]
    U = U @ np.linalg.inv(U[pivots])
    columns = []
    for column, unit in zip(U.T, units[pivots], strict=True):
        entries = list(map(_simplest, column * units / unit, _NOISE * units / unit))
        common = math.lcm(*(entry.denominator for entry in entries))
        columns.append([int(entry * common) for entry in entries])
    fits = max(abs(entry) for column in columns for entry in column) <= _LARGEST
    return np.array(columns, dtype=float).T if fits else None


def _simplest(value: float, error: float) -> Fraction:
    near = [Fraction(0), *(Fraction(value).limit_denominator(most) for most in _DENOMINATORS)]
    return next((each for each in near if abs(each - value) <= error), Fraction(value))


def faces(arrays: Arrays, parts: Sequence[Part]) -> list[Face]:
    """What must vanish at every feasible point, if ``parts`` weigh the constraints to zero."""
    found = {face.constraint: face for face in arrays.faces}
    for block, Y, basis in parts:
        _, index, rows = arrays.blocks[block]
        before = found.get(index, Face(index))
        if Y.ndim == 1:
            tight = rows if basis is None else rows[basis]
            found[index] = Face(index, rows=[*(before.rows or ()), *tight.tolist()])
        else:
            V = np.zeros((arrays.problem.constraints[index].size, len(Y)), dtype=int)
            V[rows] = np.eye(len(Y)) if basis is None else basis
            V = V if before.kernel is None else np.hstack([before.kernel, V])
            found[index] = Face(index, kernel=V.tolist())
    return list(found.values())


def stored(
    arrays: Arrays, parts: Sequence[Part], cost: Matrix, refined: bool = True
) -> list[Multiplier] | None:
    """Multipliers with ⟨Y, Fₖ⟩ = costₖ as nearly as doubles allow, one for each constraint."""
    F = [_restricted(arrays.blocks[part.block].F, part.basis) for part in parts]
    Ys = [part.Y for part in parts]
    if refined and parts:
        if sum(f.size for f in F) > _MOST_ON_FACE and any(p.basis is not None for p in parts):
            return None
        Ys = _refined(F, Ys, cost, arrays.directions)
    found = [Multiplier() for _ in arrays.problem.constraints]
    for (block, _, basis), Y in zip(parts, Ys, strict=True):
        _, index, rows = arrays.blocks[block]
        if Y.ndim == 1:
            found[index] = _weights(arrays, index, rows if basis is None else rows[basis], Y)
        else:
            V = None if basis is None else basis.astype(int).tolist()
            found[index] = Multiplier(flushed((Y + Y.T) / 2).tolist(), V)
    if arrays.equalities:
        rest = cost - sum(np.tensordot(f[1:], Y, Y.ndim) for f, Y in zip(F, Ys, strict=True))
        weights = _least_squares(arrays.equations[:, 1:].T, rest, arrays.units[0])
        found = with_equalities(arrays, found, weights)
    return found


def with_equalities(arrays: Arrays, found: list[Multiplier], weights: Matrix) -> list[Multiplier]:
    ends = np.cumsum([len(block.rows) for block in arrays.equalities])
    for (_, index, rows), own in zip(arrays.equalities, np.split(weights, ends), strict=False):
        found[index] = _weights(arrays, index, rows, own)
    return found


def _weights(arrays: Arrays, index: int, rows: Matrix, values: Matrix) -> Multiplier:
    weights = np.zeros(arrays.problem.constraints[index].size)
    weights[rows] = values
    return Multiplier(weights=flushed(weights).tolist())


def _restricted(F: Matrix, basis: Matrix | None) -> Matrix:
    if basis is None or F.ndim == 2:
        return F if basis is None else F[:, basis]
    inner = transformed(F, basis)
    return inner * (np.abs(inner) > _CANCELLED * transformed(np.abs(F), np.abs(basis)))


def _refined(F: list[Matrix], Ys: list[Matrix], cost: Matrix, directions: Matrix) -> list[Matrix]:
    """The least change, relative to each Y itself, that meets the equations."""
    roots = [root(Y) for Y in Ys]
    blocks = [packed(transformed(f[1:], L), L.ndim == 2) for f, L in zip(F, roots, strict=True)]
    A, ones = np.hstack(blocks), np.concatenate([packed(identity(L), L.ndim == 2) for L in roots])
    sizes = np.linalg.norm(np.abs(directions.T) @ np.abs(A), axis=1)
    A, rest = directions.T @ A, directions.T @ (cost - A @ ones)
    change = _least_squares(A, rest, 1 / np.where(sizes, sizes, 1))
    parts = np.split(ones + change, np.cumsum([block.shape[1] for block in blocks])[:-1])
    return [transformed(unpacked(part, L), L.T) for part, L in zip(parts, roots, strict=True)]


def _least_squares(A: Matrix, b: Matrix, row_factors: Matrix) -> Matrix:
    return np.linalg.lstsq(A * row_factors[:, None], b * row_factors, rcond=None)[0]
