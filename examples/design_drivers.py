"""The four drivers on one H∞ problem, with 30 steps each from the same start."""

import lmisyn

start = lmisyn.design("helicopter", "stabilize")
for method in ("auto", "ccp", "ccl", "ilmi"):
    result = lmisyn.design("helicopter", "hinf", method=method, start=start, max_iterations=30)
    print(f"{method:5} {result.status}: H∞ norm below {result.bound:.4f}")
    assert result.status == "certified" and result.lower_bound < result.achieved < result.bound
