"""The QICS adapter."""

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.problems.errors import require

from .program import Claim, Sdp, Solution

qics = require("qics", "solvers")

_CLAIMS = {
    "optimal": Claim.OPTIMAL,
    "pinfeas": Claim.INFEASIBLE,
    "near_pinfeas": Claim.INFEASIBLE,
    "dinfeas": Claim.UNBOUNDED,
    "near_dinfeas": Claim.UNBOUNDED,
}


def solve(sdp: Sdp, tolerance: float, budget: Budget, careful: bool) -> Solution:
    """One attempt. ``careful`` leaves out the third-order correction of each step."""
    (equal, linear), rows = sdp.linear, sdp.stacked()
    orthant = [qics.cones.NonNegOrthant(len(linear))] if len(linear) else []
    model = qics.Model(
        c=sdp.cost.astype(float)[:, None],
        A=equal[:, 1:],
        b=-equal[:, :1],
        G=-rows[:, 1:],
        h=rows[:, :1],
        cones=orthant + [qics.cones.PosSemidefinite(F.shape[1]) for F in sdp.blocks],
    )
    limits = {"max_time": budget.remaining, "tol_gap": tolerance, "tol_feas": tolerance}
    answer = qics.Solver(model, verbose=0, toa=not careful, **limits).solve()
    status, reason = answer["sol_status"], answer["exit_status"]
    claim = _CLAIMS.get(status, Claim.OUT_OF_TIME if reason == "max_time" else Claim.STALLED)
    duals = [np.array(answer["z_opt"][len(orthant) + i][0]) for i in range(len(sdp.blocks))]
    weights = np.ravel(answer["z_opt"][0]) if orthant else None
    return Solution.of(claim, answer["x_opt"].ravel(), duals, f"{status}, {reason}", weights)
