"""A PID that keeps its H∞ level under errors in its own gains. Liu and others guarantee 14.762."""

import lmisyn

error = "nn17_multiplicative_error"
result = lmisyn.design("nn17", controller="pid", tau=0.015915, gain_error=error, level=7)
print(result)
assert result.status == "certified" and result.bound <= 7
