"""A user's template: its stored inequality, formed at the controller and the level of the file."""

import numpy as np

from lmisyn.verify.documents.design import GainTerm, StoredInequality
from lmisyn.verify.documents.fields import FormatError, Matrix, matrix

from .matrix import Exact, Reading, read_number


def holds(inequality: StoredInequality, K: Matrix, level: float | None, read: Reading) -> bool:
    """Whether Ψ + Σ He(U K̄ V) + diag(margin) ≺ 0, with a margin that is nowhere negative.

    ``read`` takes the gain and the level. The coefficients are a witness, and so always doubles.
    """
    side = len(inequality.psi)

    def at_level(name: str, constant: object, slope: object, columns: int) -> Exact:
        M = Exact(matrix(constant, name, side, columns))
        if slope is None:
            return M
        if level is None:
            raise FormatError("an inequality depends on a level that its claim does not have")
        return M + Exact(matrix(slope, name, side, columns)) * read_number(read, level)

    margin = matrix([inequality.margin], "margin", 1, side)[0]
    F = at_level("psi", inequality.psi, inequality.psi_per_level, side) + Exact(np.diag(margin))
    for term in inequality.terms:
        U = at_level("U", term.U, term.U_per_level, len(K))
        V = Exact(matrix(term.V, "V", K.shape[1], side))
        try:
            F += (U @ _effective(term, read(K)) @ V).he()
        except ZeroDivisionError:
            return False
    return side > 0 and bool((margin >= 0).all()) and F.is_negative_definite()


def _effective(term: GainTerm, K: Exact) -> Exact:
    """K̄ = (I − G D22)⁻¹ G, where G = K − offset."""
    rows, columns = K.shape
    if term.offset is not None:
        K -= Exact(matrix(term.offset, "offset", rows, columns))
    if term.D22 is None:
        return K
    return (Exact.eye(rows) - K @ Exact(matrix(term.D22, "D22", columns, rows))).inverse() @ K
