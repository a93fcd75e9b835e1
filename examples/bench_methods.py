"""Compare two LMI methods at stabilising the helicopter, and save the rows and the profiles."""

import lmisyn

result = lmisyn.bench("helicopter", "stabilize", method=["ilmi", "ccl"], csv="methods.csv")
print(result)
result.save_profiles("methods.png")

for row in result.rows:
    print(row["method"], row["status"], row["solver_claims"])
assert [row["status"] for row in result.rows] == ["certified", "certified"]
assert all(result.design(k).poles.real.max() < 0 for k in range(2))
