"""A requirement of your own, with a proof: the least shortage of passivity from w to z."""

import lmisyn
from lmisyn import Inequality, Template


class NearlyPassive(Template):
    """∫ (wᵀz + level wᵀw) dt ≥ 0 from rest: the positive-real lemma for z + level w."""

    def inequalities(self, plant, P, level):
        PA, corner = P * plant.A, P * plant.B1 - plant.C1.T
        psi = [[PA + PA.T, corner], [corner.T, -plant.D11 - plant.D11.T - 2 * level * plant.Iw]]
        yield Inequality(
            "positive real", psi, U=[P * plant.B2, -plant.D12], V=[plant.C2, plant.D21]
        )


# A mass on a spring: w and u are forces, z is the position, and y is the velocity.
plant = {"A": [[0, 1], [-1, 0]], "B1": [[0], [1]], "B2": [[0], [1]], "C1": [[1, 0]], "C2": [[0, 1]]}
result = lmisyn.design(plant, NearlyPassive(), max_gain=2, max_iterations=40)
print(result)

# With damping c = 2, the least real part of 1/(s² + c s + 1) is −1/(c (c + 2)).
assert result.status == "certified" and 1 / 8 < result.bound < 1.02 / 8

document = result.to_dict()
assert lmisyn.check(document).status == "certified"
assert lmisyn.check(document | {"bound": 0.12}).status == "refuted"
