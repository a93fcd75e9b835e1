"""Static output feedback for a helicopter, written as a bilinear matrix inequality."""

import numpy as np
import picos

import lmisyn

plant = lmisyn.load_plant("helicopter")
assert isinstance(plant, lmisyn.Plant)
A, B, C = (picos.Constant(np.array(M)) for M in (plant.A, plant.B2, plant.C2))
P, K = picos.SymmetricVariable("P", plant.states), picos.RealVariable("K", (2, 1))


def decays(P: picos.SymmetricVariable, K: picos.RealVariable) -> list[object]:
    PA = P * (A + B * K * C)
    return [P >> 0, PA + PA.T + 2 * 0.1 * P << 0]


result = lmisyn.solve(decays, groups={"lyapunov": [P], "gain": [K]}, method="ccp")
print(result)
assert result.status == "certified"
assert np.linalg.eigvals(plant.A + plant.B2 @ result.values["K"] @ plant.C2).real.max() < -0.1
