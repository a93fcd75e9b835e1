"""State feedback for a plant whose states act late, proved for every delay up to 0.999."""

import lmisyn

plant = {
    "A": [[0, 0], [0, 1]],
    "Ad": [[-1, -1], [0, -0.9]],
    "B1": [[1], [1]],
    "B2": [[0], [1]],
    "C1": [[0, 1], [0, 0]],
    "D12": [[0], [0.1]],
    "C2": [[1, 0], [0, 1]],
    "delays": 0.999,
}
result = lmisyn.design(plant, "hinf", level=0.13)
print(result)
assert result.status == "certified"

# A fixed gain is analysed: it also survives a delay that jumps about within [0, 0.5].
jitter = plant | {"delays": 0.5, "rate": "any"}
checked = lmisyn.design(jitter, "stabilize", pattern={"fixed": result.controller.K})
print(checked.claim)
assert checked.status == "certified"
