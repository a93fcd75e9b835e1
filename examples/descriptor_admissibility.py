"""A descriptor plant with an impulsive mode, and a certified gain that removes it."""

import lmisyn

# x1' = x2 + w under the constraint 0 = x1 + u, which leaves x2 to be a derivative of u.
plant = {
    "E": [[1, 0], [0, 0]],
    "A": [[0, 1], [1, 0]],
    "B1": [[1], [0]],
    "B2": [[0], [1]],
    "C1": [[1, 0], [0, 1]],
    "C2": [[1, 0], [0, 1]],
}
open_loop = lmisyn.admissibility(plant)
print(open_loop, end="\n\n")
assert open_loop.outcome == "impulsive"

result = lmisyn.design(plant, "hinf", max_gain=10, time_limit=2)
print(result, end="\n\n")
assert result.status == "certified" and len(result.poles) == 1  # the rank of E: no impulses
for check in lmisyn.check(result).checks:
    print(f"{'exact' if check.exact else 'numerical':9}  {check.name}: {check.detail}")
