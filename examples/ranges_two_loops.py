"""Stabilising gains for two interacting loops: one common gain, a grown box and a given box."""

import lmisyn

plant = {"G": [["(s-1)/((s+1)*(s+3))", "4/(s+3)"], ["1/(s+2)", "3/(s+2)"]]}

print(lmisyn.ranges(plant, common=True).ranges)

grown = lmisyn.ranges(plant, controller="pi", nominal=[1, 1, -0.1, 0.1], priority="kp2")
print(grown)
grown.save("ranges.json")
assert lmisyn.check("ranges.json").status == "certified"

# Every corner of this box is stable, but part of one edge is not.
given = lmisyn.ranges(plant, box=[(-3.7958, 1.39685), (-0.3529, 4.0967)])
print(given.claim)
assert given.status == "refuted" and given.counterexample is not None
