"""The CVXOPT adapter."""

import math
from typing import Any

import cvxopt
import cvxopt.misc
import numpy as np
import scipy.linalg

from lmisyn.iterative.budget import Budget, OutOfTime
from lmisyn.problems.arrays import Matrix

from .program import Claim, Sdp, Solution

_CLAIMS = {
    "optimal": Claim.OPTIMAL,
    "unknown": Claim.STALLED,
    "primal infeasible": Claim.INFEASIBLE,
    "dual infeasible": Claim.UNBOUNDED,
}
_START_SLACK, _START_GAP = 0.3, 0.03  # for blocks of size one
_MAX_ITERATIONS = 80
_RIDGE = 1e-12  # relative, for a KKT matrix that is singular to working precision


def solve(sdp: Sdp, tolerance: float, budget: Budget, careful: bool) -> Solution:
    """One attempt. ``careful`` trades speed for a sturdier factorisation."""
    (equal, linear), cone = sdp.linear, sdp.stacked()
    dims = {"l": len(linear), "q": [], "s": [F.shape[1] for F in sdp.blocks]}
    G, A = cvxopt.matrix(-cone[:, 1:]), cvxopt.matrix(equal[:, 1:], equal[:, 1:].shape, "d")
    if careful or len(equal):
        factor = cvxopt.misc.kkt_qr(G, dims, A)
    else:
        factor = _NormalEquations(linear[:, 1:], [F[1:] for F in sdp.blocks])

    def timed_factor(W: Any) -> Any:
        budget.check()  # CVXOPT has no time limit of its own
        return factor(W)

    options = dict.fromkeys(("abstol", "reltol", "feastol"), tolerance)
    options |= {"show_progress": False, "maxiters": _MAX_ITERATIONS, "refinement": int(careful)}
    try:
        answer = cvxopt.solvers.conelp(
            cvxopt.matrix(sdp.cost.astype(float)),
            G,
            cvxopt.matrix(cone[:, 0]),
            dims,
            A,
            cvxopt.matrix(-equal[:, 0], (len(equal), 1), "d"),
            kktsolver=timed_factor,
            options=options,
            **(_start_at_zero(sdp, linear) if sdp.local and not careful else {}),
        )
    except OutOfTime:
        return Solution(Claim.OUT_OF_TIME)
    x, z, duals = np.array(answer["x"]).ravel(), np.array(answer["z"]).ravel(), []
    if answer["z"] is not None:
        ends = np.cumsum([len(linear), *(F[0].size for F in sdp.blocks)])
        duals = [Z.reshape(math.isqrt(Z.size), -1) for Z in np.split(z, ends)[1:-1]]
    return Solution.of(_CLAIMS[answer["status"]], x, duals, answer["status"], z[: len(linear)])


def _start_at_zero(sdp: Sdp, linear: Matrix) -> dict[str, Any]:
    """x = 0, with its slacks pushed inside the cone and the duals that centre them.

    This saves about a third of the iterations that CVXOPT needs from its own start.
    """
    slacks = [np.maximum(linear[:, 0], 0) + _START_SLACK]
    duals = [_START_GAP / slacks[0]]
    for F in sdp.blocks:
        values, vectors = np.linalg.eigh(F[0])
        values = np.maximum(values, 0) + _START_SLACK
        slacks.append((vectors * values @ vectors.T).ravel())
        duals.append((vectors * (_START_GAP / values) @ vectors.T).ravel())
    x, s, z = map(cvxopt.matrix, (np.zeros(len(sdp.cost)), np.hstack(slacks), np.hstack(duals)))
    return {"primalstart": {"x": x, "s": s}, "dualstart": {"z": z}}


class _NormalEquations:
    """CVXOPT's KKT system by one Cholesky factor, built with a few large BLAS calls.

    CVXOPT's own solvers scale the constraint matrix one column at a time, in Python.
    """

    def __init__(self, linear: Matrix, blocks: list[Matrix]) -> None:
        self.linear, self.blocks = linear, []
        offset = len(linear)
        upper, lower = [np.arange(offset)], [np.arange(offset)]
        for F in blocks:
            m, used = F.shape[1], np.flatnonzero(F.any(axis=(1, 2)))
            rows, columns = np.triu_indices(m)
            self.blocks.append((F[used], used, slice(offset, offset + m * m), rows * m + columns))
            upper.append(offset + rows * m + columns)
            lower.append(offset + columns * m + rows)
            offset += m * m
        self.upper, self.lower = np.concatenate(upper), np.concatenate(lower)
        self.weight = np.where(self.upper == self.lower, 1.0, np.sqrt(2))

    def __call__(self, W: Any) -> Any:
        count, variables = self.linear.shape
        di, scalings = np.asarray(W["di"]).ravel(), [np.asarray(rti) for rti in W["rti"]]
        packed, start = np.zeros((variables, len(self.upper))), count
        packed[:, :count] = self.linear.T * di
        for (F, used, _, upper), R in zip(self.blocks, scalings, strict=True):
            scaled = R.T @ (F.reshape(-1, len(R)) @ R).reshape(F.shape)
            packed[used, start : start + len(upper)] = scaled.reshape(len(used), R.size)[:, upper]
            start += len(upper)
        packed *= self.weight
        H = packed @ packed.T
        cholesky, failed = scipy.linalg.lapack.dpotrf(H)
        if failed:
            H.flat[:: variables + 1] *= 1 + _RIDGE
            cholesky, failed = scipy.linalg.lapack.dpotrf(H)
        if failed:
            raise ArithmeticError("singular KKT matrix")

        def solve_in_place(bx: Any, _: Any, bz: Any) -> None:
            x, z = np.asarray(bx)[:, 0], np.asarray(bz)[:, 0]
            z[self.lower] = z[self.upper]  # CVXOPT keeps one triangle only
            z[:count] *= di
            for (_, _, place, _), R in zip(self.blocks, scalings, strict=True):
                z[place] = (R.T @ z[place].reshape(R.shape) @ R).ravel()
            b = z[self.upper] * self.weight
            x[:] = scipy.linalg.lapack.dpotrs(cholesky, x - packed @ b)[0]
            z[self.upper] = z[self.lower] = -(x @ packed + b) / self.weight

        return solve_in_place
