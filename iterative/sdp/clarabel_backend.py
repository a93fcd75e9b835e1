"""The Clarabel adapter."""

import re

import numpy as np
import scipy.sparse

from lmisyn.iterative.budget import Budget
from lmisyn.problems.errors import InputError, require

from .program import Claim, Sdp, Solution

clarabel = require("clarabel", "solvers")
_OLDEST = (0, 11)  # before it, every program ends in an error
if tuple(map(int, re.findall(r"\d+", clarabel.__version__))) < _OLDEST:
    raise InputError(
        f"Clarabel {clarabel.__version__} is too old; install {'.'.join(map(str, _OLDEST))} or "
        "later with 'pip install -U clarabel', or use the default solver, cvxopt"
    )

_CAREFUL_STEP, _CAREFUL_RIDGE = 0.9, 1e-6
_CLAIMS = {
    "Solved": Claim.OPTIMAL,
    "AlmostSolved": Claim.STALLED,
    "MaxIterations": Claim.STALLED,
    "InsufficientProgress": Claim.STALLED,
    "PrimalInfeasible": Claim.INFEASIBLE,
    "AlmostPrimalInfeasible": Claim.INFEASIBLE,
    "DualInfeasible": Claim.UNBOUNDED,
    "AlmostDualInfeasible": Claim.UNBOUNDED,
    "MaxTime": Claim.OUT_OF_TIME,
}


def solve(sdp: Sdp, tolerance: float, budget: Budget, careful: bool) -> Solution:
    """One attempt. ``careful`` takes shorter steps and regularises more."""
    equal, linear = sdp.linear
    rows = np.vstack([equal, linear, *sdp.packed(np.tril_indices)])
    cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(linear))]
    cones += [clarabel.PSDTriangleConeT(F.shape[1]) for F in sdp.blocks]

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.time_limit = budget.remaining
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.chordal_decomposition_enable = False  # the blocks are small and nearly dense
    if careful:
        settings.max_step_fraction = _CAREFUL_STEP
        settings.static_regularization_constant = _CAREFUL_RIDGE

    no_quadratic_cost = scipy.sparse.csc_matrix((len(sdp.cost),) * 2)
    A, b = scipy.sparse.csc_matrix(-rows[:, 1:]), rows[:, 0]
    try:
        answer = clarabel.DefaultSolver(no_quadratic_cost, sdp.cost, A, b, cones, settings).solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's panics are no ordinary exceptions
            raise
        return Solution(Claim.FAILED, message=str(error))
    claim = _CLAIMS.get(str(answer.status), Claim.FAILED)
    duals = sdp.unpacked(np.array(answer.z), np.tril_indices)
    weights = np.array(answer.z)[len(equal) :][: len(linear)]
    return Solution.of(claim, np.array(answer.x), duals, str(answer.status), weights)
