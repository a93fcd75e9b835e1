"""A certified H∞ PID for an unstable aircraft, and a forged copy that the checker refutes."""

import lmisyn

result = lmisyn.design("aircraft", "hinf", controller="pid", tau=0.016, diagonal=True, level=1.01)
print(result)

forged = result.to_dict()
forged["bound"] = 0.9
verdict = lmisyn.check(forged)
print(f"\nWith the bound lowered to 0.9: {verdict.status} ({verdict.reason})")
assert (result.status, verdict.status) == ("certified", "refuted")
