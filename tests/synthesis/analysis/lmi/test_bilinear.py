"""Bilinear inequalities in two groups of variables."""

import cvxpy as cp
import numpy as np
import picos
import pytest
from pytest import approx
from scipy.linalg import null_space

import lmisyn
from lmisyn import InputError, solve

HELICOPTER = lmisyn.load_plant("helicopter")
A, B, C = (np.array(M) for M in (HELICOPTER.A, HELICOPTER.B2, HELICOPTER.C2))


def variables():
    return picos.SymmetricVariable("P", len(A)), picos.RealVariable("K", (B.shape[1], len(C)))


def stable(P, K):
    PA = P * (A + picos.Constant(B) * K * picos.Constant(C))
    return [P >> 0, PA + PA.T << 0]


@pytest.mark.parametrize("method", ["ccp", "ilmi"])
def test_output_feedback_stabilises_the_helicopter(method):
    P, K = variables()
    result = solve(stable, groups={"lyapunov": P, "gain": K}, method=method)
    assert result.status == "certified"
    assert np.linalg.eigvals(A + B @ K.np2d @ C).real.max() < 0
    document = result.to_dict()
    document["x"][-2:] = [0, 0]  # the gain is tied to the proof
    assert lmisyn.check(document).status == "refuted"


def test_a_cvxpy_problem_reaches_its_closed_form_optimum():
    # x' = x + w + k x with z = x and k ≥ −5: the H∞ norm is 1/(−1 − k).
    p, k, g = cp.Variable(), cp.Variable(), cp.Variable()
    lmi = cp.bmat([[2 * p * (1 + k), p, 1], [p, -g, 0], [1, 0, -g]])
    problem = cp.Problem(cp.Minimize(g), [lmi << 0, p >= 0, k >= -5])
    result = solve(problem, groups={"analysis": [p, g], "gain": [k]})
    assert 0.25 < result.bound < 0.2501 and result.lower_bound is None
    assert k.value == approx(-5, rel=1e-3)


def test_cone_complementarity_closes_an_inverse_pair():
    X, Y = (picos.SymmetricVariable(name, len(A)) for name in "XY")
    F, Nb, Nc = map(picos.Constant, (A, null_space(B.T), null_space(C)))

    def eliminated(X, Y):
        observer, regulator = Nc.T * (F.T * X + X * F) * Nc, Nb.T * (F * Y + Y * F.T) * Nb
        return [X >> 0, observer << 0, regulator << 0, X * Y - np.eye(len(A)) == 0]

    assert solve(eliminated, groups={"X": X, "Y": Y}).status == "certified"
    assert X.np @ Y.np == approx(np.eye(len(A)), abs=1e-9)
    with pytest.raises(InputError, match="only method 'ccl'"):
        solve(eliminated, groups={"X": X, "Y": Y}, method="ccp")


def test_what_is_not_found_is_not_called_infeasible():
    p, k = cp.Variable(), cp.Variable()
    result = solve([p >= 1, k >= 1, p * k <= 0.5], groups={"p": p, "k": k}, time_limit=1)
    assert result.status == "not_found" and p.value is None


def test_a_square_is_refused():
    P, K = variables()
    with pytest.raises(InputError, match="constraint 2 .* is not affine in each group"):
        solve(lambda P, K: [*stable(P, K), K.T * K << 1], groups={"P": P, "K": K})
    with pytest.raises(InputError, match="two lists"):
        solve(stable, groups={"P": [P, K]})
