"""The MOSEK adapter."""

from typing import Any

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.problems.errors import InputError, require

from .program import Claim, Sdp, Solution

mosek = require("mosek", "mosek")

_CLAIMS = {
    mosek.solsta.optimal: Claim.OPTIMAL,
    mosek.solsta.prim_infeas_cer: Claim.INFEASIBLE,
    mosek.solsta.dual_infeas_cer: Claim.UNBOUNDED,
}


def require_licence() -> None:
    """Fail before any search: without a licence every subproblem would look unsolvable."""
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        raise InputError(
            f"MOSEK is installed but has no usable licence ({error.errno}); put one at "
            "~/mosek/mosek.lic or MOSEKLM_LICENSE_FILE, or use the default solver, cvxopt"
        ) from error


def solve(sdp: Sdp, tolerance: float, budget: Budget, careful: bool) -> Solution:
    """One attempt. ``careful`` turns presolve off."""
    with mosek.Task() as task:
        fill(task, sdp)
        task.putintparam(mosek.iparam.num_threads, 1)
        task.putintparam(mosek.iparam.optimizer, mosek.optimizertype.intpnt)
        for name in ("pfeas", "dfeas", "rel_gap"):
            task.putdouparam(getattr(mosek.dparam, f"intpnt_co_tol_{name}"), tolerance)
        if np.isfinite(budget.remaining):
            task.putdouparam(mosek.dparam.optimizer_max_time, budget.remaining)
        if careful:
            task.putintparam(mosek.iparam.presolve_use, mosek.presolvemode.off)
        reason = task.optimize()
        if reason == mosek.rescode.trm_max_time:
            return Solution(Claim.OUT_OF_TIME)
        interior = mosek.soltype.itr
        claim = _CLAIMS.get(task.getsolsta(interior), Claim.STALLED)
        duals = sdp.unpacked(np.array(task.getaccdotys(interior)), np.triu_indices)
        return Solution.of(claim, np.array(task.getxx(interior)), duals, str(reason))


def fill(task: Any, sdp: Sdp) -> None:
    """Write ``sdp`` into an empty task, as one affine conic constraint for each part."""
    equal, linear = sdp.linear
    parts = [(equal, task.appendrzerodomain), (linear, task.appendrplusdomain)]
    parts += [(block, task.appendsvecpsdconedomain) for block in sdp.packed(np.triu_indices)]
    rows = np.vstack([part for part, _ in parts])
    variables = len(sdp.cost)
    task.appendvars(variables)
    task.putvarboundsliceconst(0, variables, mosek.boundkey.fr, -np.inf, np.inf)
    task.putcslice(0, variables, sdp.cost.tolist())
    task.appendafes(len(rows))
    i, j = np.nonzero(rows[:, 1:])
    task.putafefentrylist(i.tolist(), j.tolist(), rows[i, j + 1].tolist())
    task.putafegslice(0, len(rows), rows[:, 0].tolist())
    first = 0
    for part, domain in parts:
        if len(part):
            task.appendaccseq(domain(len(part)), first, None)
        first += len(part)
