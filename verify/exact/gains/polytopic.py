"""Exact check of the polytopic tests of Wang, Ye, Cai and Hang, Propositions 3.1–3.4 and 3.8."""

import itertools

import numpy as np

from lmisyn.verify.documents.fields import FormatError, Matrix, matrix
from lmisyn.verify.documents.ranges import RangesCertificate
from lmisyn.verify.exact.matrix import Exact

from .loop import GainLoop

_MAX_ROWS = 256  # of all the vertices' blocks together


def holds(loop: GainLoop, box: Matrix, certificate: RangesCertificate) -> bool:
    """Whether the certificate's matrices satisfy the test at the corners of ``box``."""
    if loop.tau is not None or loop.D.any() or not np.array_equal(loop.E, np.eye(len(loop.A))):
        raise FormatError("a polytopic test needs D = 0, E = I and no derivative filter")
    corners = list(itertools.product(*(sorted(set(ends)) for ends in box.tolist())))
    witnesses = certificate.vertices or []
    if not np.isfinite(box).all() or len(witnesses) != len(corners):
        return False
    dynamic = loop.poles
    n = dynamic + len(loop.C) * ("Kd" in loop.places)
    depth = 2 if certificate.method == "extended" else 1
    size = (depth + 1) * n
    if size * len(corners) > _MAX_ROWS:
        raise FormatError("the polytopic test is too large to check")
    P = [Exact(matrix(w.P, "P", n, n)) for w in witnesses]
    N = [Exact(matrix(w.N, "N", size, depth * n)) for w in witnesses]
    if not all(p[:dynamic, :dynamic].is_positive_definite() for p in P):
        return False
    if dynamic < n and not all(p[:dynamic, dynamic:].is_zero() for p in P):
        return False

    X = Exact.zeros(size * len(corners), size * len(corners))
    if certificate.X is not None:
        X = Exact(matrix(certificate.X, "X", *X.shape))
        if not X.is_negative_definite():
            return False
    slack = X.entries().reshape(len(corners), size, len(corners), size)
    picks = [Exact.eye(size)[i * n : (i + 1) * n, :] for i in range(depth + 1)]
    annihilators = [
        Exact.block([[A @ picks[i] - picks[i + 1]] for i in range(depth)])
        for A in (_closed_loop(loop, np.array(corner)) for corner in corners)
    ]

    def excess(j: int, l: int) -> Exact:
        return picks[1].T @ P[j] @ picks[0] + N[j] @ annihilators[l] - Exact(slack[j, :, l]) * 0.5

    pairs = itertools.combinations_with_replacement(range(len(corners)), 2)
    return all((excess(j, l) + excess(l, j)).he().is_negative_definite() for j, l in pairs)


def _closed_loop(loop: GainLoop, corner: Matrix) -> Exact:
    """The matrix of (3.12), on the state (x, ∫y, y') less the parts that the controller lacks."""
    A, B, C = map(loop.read, (loop.A, loop.B, loop.C))
    gains = {term: loop.read(gain) for term, gain in loop.gains(corner).items()}
    n, l = len(loop.A), len(loop.C)
    identity = Exact.eye(n + l * (len(gains) - 1))
    x, integral, rate = identity[:n, :], identity[n : n + l, :], identity[-l:, :]
    signals = {"Kp": C @ x, "Ki": integral, "Kd": rate}
    velocity = A @ x
    for term, gain in gains.items():
        velocity -= B @ gain @ signals[term]
    rows = {"Kp": velocity, "Ki": C @ x, "Kd": C @ velocity - rate}
    return Exact.block([[rows[term]] for term in gains])
