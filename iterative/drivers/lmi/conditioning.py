"""Changes of coordinates under which a solver's tolerances mean the same in every direction."""

import numpy as np
import scipy.linalg

from lmisyn.iterative.sdp import Sdp
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.templates.measuring import ROOT_TINY

from .bmi import Constraint, at

_SINGULAR = 1e-14  # an eigenvalue of a matrix with a unit diagonal
_DEPENDENT = 1e-13  # added to a Gram matrix with a unit diagonal, so that it has a Cholesky factor
# A tight block is magnified no further than as if it had this size: beside P; beside its
# largest entry; in itself.
_LEAST_STATE_BLOCK, _LEAST_SHARE, LEAST_ENTRY = 0.03, 1e-3, 1e-12


def inverse_root(P: Matrix) -> Matrix:
    """T with Tᵀ P T = I, for a P whose eigenvalues may be near or just below zero."""
    sizes = np.sqrt(np.abs(np.diag(P))) + ROOT_TINY
    values, vectors = np.linalg.eigh(P / np.outer(sizes, sizes))
    return vectors / np.sqrt(np.maximum(np.abs(values), _SINGULAR)) / sizes[:, None]


def congruence(constraint: Constraint, x: Matrix, F: Matrix, root: Matrix) -> Matrix:
    """T that brings every diagonal block of Tᵀ F T near the size of one."""
    T = np.zeros(F.shape)
    for part, like_states in constraint.form.parts:
        if like_states:
            values, vectors = np.linalg.eigh(root.T @ F[part, part] @ root)
            T[part, part] = root @ vectors / np.sqrt(np.abs(values) + _LEAST_STATE_BLOCK)
        else:
            # A lone block may be tight, and the terms of any may cancel, which leaves it no size.
            terms = at(np.abs(constraint.form.psi), np.abs(x)).diagonal()[part]
            share = 1.0 if len(constraint.form.parts) == 1 else _LEAST_SHARE
            sizes = np.maximum(np.abs(np.diag(F)[part]) * (share < 1), share * terms)
            sizes = sizes + _LEAST_SHARE * sizes.max(initial=0) + LEAST_ENTRY
            T[part, part] = np.diag(1 / np.sqrt(sizes))
    return T


def whitened(cost: Matrix, blocks: list[Matrix], limits: Matrix) -> tuple[Sdp, Matrix]:
    """The program in variables whose coefficient matrices are orthonormal."""
    flat = np.hstack([limits.T, *(F.reshape(len(F), -1) for F in blocks)])[1:]
    sizes = np.linalg.norm(flat, axis=1)
    used = np.flatnonzero(sizes)
    flat = flat[used] / sizes[used, None]
    gram = flat @ flat.T + _DEPENDENT * np.eye(len(used))
    back = np.zeros((len(sizes), len(used)))
    back[used] = scipy.linalg.lapack.dtrtri(np.linalg.cholesky(gram).T)[0] / sizes[used, None]
    change = scipy.linalg.block_diag(1.0, back.T)
    blocks = [(change @ F.reshape(len(F), -1)).reshape(-1, *F.shape[1:]) for F in blocks]
    return Sdp(change[1:] @ cost, blocks, limits @ change.T, local=True), back
