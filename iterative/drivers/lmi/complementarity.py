"""Cone complementarity: the book's Algorithms 7.5 and 7.7, for any self-dual template."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg

from lmisyn.iterative.drivers.run import Run
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.descriptor import from_system_matrix, system_matrix
from lmisyn.problems.controllers.model import Model
from lmisyn.problems.templates import Template

from .bmi import among, at
from .compiling import Compiled, compile_template
from .conditioning import LEAST_ENTRY, inverse_root, whitened

_MAX_STEPS = 60
_CLOSED = 1e-6  # ε1, relative to the number of states
_STALLED = 5e-3  # ε2, relative to what is left of the gap


def lyapunov_matrices(
    template: Template, model: Model, start: Matrix, run: Run
) -> Iterator[Matrix]:
    """Ever better candidates for P, from P₀ = ``start``. There is none if even L ≠ P⁻¹ fails.

    The free matrices V₁ and V₂ of (7.48) and (7.49) are eliminated by projection, which leaves
    the same set of P and L with fewer variables.
    """
    nominal = Model(model.seen_by(template), model.offset)
    if template.inputs or template.outputs:
        template = replace(template, inputs=None, outputs=None)
    primal, dual = (compile_template(template, [m], False)[0] for m in (nominal, _dual(nominal)))
    n, size = len(start), len(primal.P) - 1
    P, L, gap = start, np.linalg.inv(start), np.inf
    for _ in range(_MAX_STEPS):
        T, S = inverse_root(P), inverse_root(L)
        in_P, in_L = np.r_[0, 1 : 1 + size], np.r_[0, 1 + size : 1 + 2 * size]
        blocks = [
            among(F, rows, 2 * size)
            for compiled, root, rows in ((primal, T, in_P), (dual, S, in_L))
            for F in _projected(compiled, root)
        ]
        Ps, Ls = among(primal.P, in_P, 2 * size), among(dual.P, in_L, 2 * size)
        identity = among(np.eye(n)[None], in_P[:1], 2 * size)
        both = scipy.linalg.block_diag(T, S)
        blocks.append(both.T @ np.block([[Ps, identity], [identity, Ls]]) @ both)  # (7.50)
        cost = np.tensordot(Ps, L, 2) + np.tensordot(Ls, P, 2)
        sdp, back = whitened(cost / np.vdot(P, L), blocks, np.zeros((0, len(cost))))
        solution = run.solver.solve(sdp, run.budget)
        run.budget.check()
        if solution.x is None:
            return
        P, L = at(Ps, back @ solution.x), at(Ls, back @ solution.x)
        yield P
        last, gap = gap, np.vdot(P, L) - n
        if gap < _CLOSED * n or last - gap < _STALLED * gap:
            return


def _dual(model: Model) -> Model:
    p, (nz, nw) = model.plant, model.plant.D11.shape
    return Model(from_system_matrix(system_matrix(p).T, p.states, nw, nz, p.dt), model.offset.T)


def _projected(compiled: Compiled, root: Matrix) -> Iterator[Matrix]:
    """Each inequality on the null space of its V, where the gain has no effect."""
    for form in compiled.forms:
        T = np.diag(1 / np.sqrt(np.abs(form.psi[0].diagonal()) + LEAST_ENTRY))
        for part, like_states in form.parts:
            if like_states:
                T[part, part] = root
        V = np.vstack([np.zeros((1, len(T))), *(V for _, V in form.terms)])
        N = np.linalg.qr(np.linalg.solve(T, scipy.linalg.null_space(V)))[0]
        if N.size:
            F = -(T @ N).T @ form.psi @ (T @ N)
            yield F / max(1.0, np.abs(F[0]).max())
