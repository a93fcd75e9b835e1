"""Jensen's delay-dependent stability test, as in Gu, Kharitonov and Chen (2003), chapter 5.

x' = A x + Ad x(t − h) is stable for every constant delay up to the largest h with a solution.
"""

import picos

import lmisyn

A, Ad = picos.Constant([[-2, 0], [0, -0.9]]), picos.Constant([[-1, 0], [-1, -1]])
P, Q, R = (picos.SymmetricVariable(name, 2) for name in "PQR")


def functional_falls(h: float) -> list[object]:
    rate = picos.block([[A, Ad]])
    M = picos.block([[A.T * P + P * A + Q - R, P * Ad + R], [Ad.T * P + R, -Q - R]])
    return [P >> 0, Q >> 0, R >> 0, M + h**2 * rate.T * R * rate << 0]


result = lmisyn.solve(functional_falls, maximise=(0.1, 10))
print(result)
assert result.status == "certified" and result.bound is not None
assert 4.472 < result.bound < 20**0.5  # the test's known limit on this system
