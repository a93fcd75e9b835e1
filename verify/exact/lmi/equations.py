"""Prove that uncertain linear equations have an exact solution near a given point."""

import numpy as np
from flint import fmpz_mat

from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.matrix import Exact

from .terms import UPWARDS, Terms, Unproved, sizes_of

_BITS = 56  # of the integers in which a product is formed exactly
_MOST_ENTRIES, _MOST_EXACT = 3 * 10**7, 10**6
_CONTRACTION = 0.5


def distance_to_solution(equations: Terms, z: Matrix, scales: Matrix) -> Matrix:
    """For each entry of ``z``, how far it may have to move for every row to vanish exactly.

    z[0] is one. An entry moves roughly in proportion to its scale, and not at all if that is zero.
    """
    if not len(equations.row):
        return np.zeros(len(z))
    used, columns = np.unique(equations.column, return_inverse=True)
    rows = np.unique(equations.row, return_inverse=True)[1]
    compact, wobble = equations._replace(row=rows, column=columns), np.zeros(len(z))
    if (rows.max() + 1) * len(used) > _MOST_ENTRIES:
        raise Unproved("there are too many equations to check")
    try:
        wobble[used] = _distance(compact, z[used], scales[used])
    except Unproved:
        kept = _independent(compact, len(used))
        wobble[used] = _distance(kept, z[used], scales[used]) if len(kept.row) else 0.0
    return wobble


def _distance(equations: Terms, z: Matrix, scales: Matrix) -> Matrix:
    """Any R with ‖I − M R‖ ≤ α < 1 shows that M Δ = r is solved by Δ = R (M R)⁻¹ r (Rump 2010)."""
    count = equations.row.max() + 1
    residual = equations.at(z, count)
    as_doubles = (
        equations.typed.all() and not residual.centre.any() and count * len(z) <= _MOST_EXACT
    )
    if as_doubles and (equations.readings((count, len(z)))[1] @ Exact(z[:, None])).is_zero():
        return np.zeros(len(z))
    # Powers of two keep the scaling exact.
    scales = np.where(scales > 0, np.ldexp(1.0, np.frexp(scales)[1]), 0)
    M, spread = (part * scales for part in equations.in_doubles((count, len(z))))
    units = np.ldexp(1.0, -np.frexp(np.abs(M).max(axis=1))[1])
    M, spread = M * units[:, None], spread * units[:, None] + 2.0**-_BITS * (M != 0)
    if not (np.isfinite(M).all() and np.isfinite(spread).all()):
        raise Unproved("its equations overflow")
    R = np.linalg.pinv(M)
    shift = _BITS - int(np.frexp(np.abs(R).max())[1])
    M, R = np.rint(np.ldexp(M, _BITS)), np.rint(np.ldexp(R, shift))
    product = fmpz_mat(M.astype(np.int64).tolist()) * fmpz_mat(R.astype(np.int64).tolist())
    for i in range(count):
        product[i, i] -= 1 << (_BITS + shift)
    R = np.abs(np.ldexp(R, -shift))
    error = np.ldexp([float(sum(map(abs, row))) for row in product.tolist()], -_BITS - shift)
    alpha = (error + spread @ R.sum(axis=1)).max() * UPWARDS
    if not alpha < _CONTRACTION:
        raise Unproved("its equations are dependent, or too nearly so")
    r = (sizes_of(residual.centre) + residual.radius) * units
    return scales * (R @ (r + r.max() * alpha / (1 - alpha))) * UPWARDS


def _independent(equations: Terms, columns: int) -> Terms:
    """Without the rows of typed numbers that follow from others, under both readings."""
    count = equations.row.max() + 1
    rows = np.setdiff1d(np.arange(count), equations.row[~equations.typed])
    if not len(rows) or count * columns > _MOST_EXACT:
        raise Unproved("its equations are dependent, or too nearly so")
    doubles, typed = (M[rows, :].T.split()[0] for M in equations.readings((count, columns)))
    if doubles != typed:
        raise Unproved("whether its equations are dependent hangs on their last digits")
    implied = rows[~doubles.to_float().any(axis=1)]
    kept = equations.where(~np.isin(equations.row, implied))
    return kept._replace(row=np.unique(kept.row, return_inverse=True)[1])
