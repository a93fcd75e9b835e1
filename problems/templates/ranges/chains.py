"""Realise a transfer matrix so that it keeps its behaviour at infinite gain.

Merging the poles that elements share leaves rounding errors where the Markov parameters should be
zero, and a large enough gain turns those into instability. A chain of integrators for each input
has exact zeros instead. It may repeat a pole, which is harmless if the pole is stable.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.models.plant import Plant
from lmisyn.problems.models.transfer import Element, TransferMatrix
from lmisyn.problems.models.transfer.polynomials import polynomial

# Repeated poles slow a proof down. This many are allowed, or as many again as the plant has.
_SPARE_STATES = 8
_MARGIN = 1e-4  # rounding scatters a multiple pole on the axis about this far
_AGREEMENT, _NOISE = 1e-9, 1e-13  # of an element, and of the largest in its row and column
_LEAST_PIVOT = 0.01  # of the largest

_System = tuple[Matrix, Matrix, Matrix]


def chained(G: TransferMatrix, minimal: Plant, most_states: int) -> Plant:
    """G in chains that hide no unstable pole; or ``minimal``, if those are too long or inexact."""
    most = min(most_states, minimal.states + max(minimal.states, _SPARE_STATES))
    poles = np.concatenate([g.poles for row in G.elements for g in row])
    speeds = np.abs(poles[poles != 0]) if poles.any() else np.ones(1)
    probes = np.geomspace(speeds.min() / 2, speeds.max() * 2, 7) * np.exp(1.3j)

    def is_unstable(pole: complex) -> bool:
        return bool(pole.real >= -_MARGIN * (abs(pole) + speeds.min()))

    unstable = sum(map(is_unstable, np.linalg.eigvals(minimal.A)))
    found = []
    for transposed, columns in enumerate((list(zip(*G.elements, strict=True)), G.elements)):
        try:
            system = _chains(columns)
            if len(system[0]) > 4 * most:
                continue
            A, B, C = _without_hidden(system, is_unstable, unstable)
            A, B, C = (A.T, C.T, B.T) if transposed else (A, B, C)
            if len(A) <= most and _agrees((A, B, C), minimal.D22, G, probes):
                found.append((A, B, C))
        except (OverflowError, ValueError):  # NumPy's errors of linear algebra are among these
            continue
    return Plant(*min(found, key=lambda s: len(s[0])), minimal.D22) if found else minimal


def _chains(columns: Sequence[Sequence[Element]]) -> _System:
    """The controller form of each column's strictly proper part, on its common denominator."""
    parts = []
    for column in columns:
        fractions = [(polynomial(g.num) % polynomial(g.den), polynomial(g.den)) for g in column]
        denominators = [den // den.gcd(num) for num, den in fractions]
        common = functools.reduce(lambda a, b: a * b // a.gcd(b), denominators)
        if not (n := common.degree()):
            parts.append((np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((len(column), 0))))
            continue
        common /= common[n]
        last, *C = (
            [float(p[i]) for i in range(n)]
            for p in (-common, *(num * common // den for num, den in fractions))
        )
        A = np.vstack([np.eye(n)[1:], last])
        A, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
        b, c = np.eye(n)[-1] / scale, np.array(C) * scale
        even = 2.0 ** np.round(np.log2(np.abs(c).max() / b[-1]) / 2)
        parts.append((A, b[:, None] * even, c / even))
    As, Bs, Cs = zip(*parts, strict=True)
    return scipy.linalg.block_diag(*As), scipy.linalg.block_diag(*Bs), np.hstack(Cs)


def _without_hidden(system: _System, is_unstable: Callable[[complex], bool], kept: int) -> _System:
    """``system`` with only the ``kept`` unstable modes that the outputs see best.

    States are eliminated from the far ends of the chains, which leaves the first Markov
    parameters as they were.
    """
    A, B, C = system
    T, Z, count = scipy.linalg.schur(A, sort=lambda x, y: is_unstable(complex(x, y)))
    if count < kept:
        raise ValueError("the two realisations disagree on which poles are unstable")
    if count == kept:
        return system
    T, Z = T[:count, :count], Z[:, :count]
    step = T / (np.abs(T).max() or 1.0)
    seen = C @ Z / np.where(C.any(axis=1), np.abs(C).max(axis=1), 1.0)[:, None]
    observability = np.vstack([seen @ np.linalg.matrix_power(step, k) for k in range(count)])
    hidden = Z @ scipy.linalg.svd(observability)[2][kept:].T

    ends = np.flatnonzero(B.any(axis=1))  # the states that the inputs drive
    tips = {int(start): int(end) for start, end in zip([0, *ends + 1], ends, strict=False)}
    pivots, rest = [], hidden
    for _ in range(count - kept):
        sizes = {tip: np.linalg.norm(rest[tip]) for tip in tips}
        fit = [tip for tip in tips if sizes[tip] >= _LEAST_PIVOT * max(sizes.values())]
        pivot = max(fit, key=lambda tip: tips[tip] - tip)
        if (end := tips.pop(pivot)) > pivot:
            tips[pivot + 1] = end
        pivots.append(pivot)
        rest = rest @ scipy.linalg.null_space(rest[[pivot]])
    others = np.delete(np.arange(len(A)), pivots)
    W = np.linalg.solve(hidden[pivots].T, hidden[others].T).T
    return (A[others] - W @ A[pivots])[:, others], B[others] - W @ B[pivots], C[:, others]


def _agrees(system: _System, D: Matrix, G: TransferMatrix, probes: Matrix) -> bool:
    """Whether each element is right at the probes, however small it is beside the others."""
    A, B, C = system
    values = np.array([C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + D for s in probes])
    sizes = np.abs(G(probes))
    floor = np.minimum(sizes.max(axis=1, keepdims=True), sizes.max(axis=2, keepdims=True))
    return bool(np.all(np.abs(values - G(probes)) <= _AGREEMENT * sizes + _NOISE * floor))
