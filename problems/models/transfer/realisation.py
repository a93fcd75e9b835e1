"""Minimal realisation of a rational matrix.

Only poles that lie together can make a state redundant. So each cluster of poles is split off by
partial fractions and reduced on its own time scale, which keeps slow channels beside very fast
ones. What cannot be reduced stays in companion form, with its exact zeros.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from flint import fmpq_poly
from scipy.sparse.csgraph import connected_components

from lmisyn.problems.arrays import Matrix, as_exact
from lmisyn.problems.errors import InputError

from .element import Element

MAX_STATES = 2000
_NEGLIGIBLE = 1e-10
_PROBES = np.array([0.053 + 0.61j, 0.071 + 1.73j])  # in units of a cluster's rate

_System = tuple[Matrix, Matrix, Matrix]
_Place = tuple[int, int]


def minimal_realisation(G: Sequence[Sequence[Element]]) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """A, B, C and D for delay-free elements."""
    D = np.array([[g.num[0] / g.den[0] * (len(g.num) == len(g.den)) for g in row] for row in G])
    elements = {(i, j): G[i][j] for i, j in np.ndindex(D.shape)}
    if sum(len(g.den) - 1 for g in elements.values()) > MAX_STATES:
        raise InputError(f"the elements have more poles in all than the limit of {MAX_STATES}")
    poles = {place: g.poles for place, g in elements.items()}
    every_pole = np.concatenate(list(poles.values()))
    if not len(every_pole):
        return (*_joined([], D.shape), D)
    labels, rates = _clusters(every_pole)
    ends = np.cumsum([len(p) for p in poles.values()])
    cluster_of = dict(zip(poles, np.split(labels, ends[:-1]), strict=True))

    def principal_part(clusters: list[int]) -> _System:
        chosen = {place: np.isin(cluster_of[place], clusters) for place in elements}
        parts = [
            _placed(_fraction(elements[place], poles[place], mask), place, D.shape)
            for place, mask in chosen.items()
            if mask.any()
        ]
        return _joined(parts, D.shape)

    systems, irreducible = [], []
    for cluster, rate in enumerate(rates):
        whole = principal_part([cluster])
        points = rate * _PROBES
        sizes = np.array([[np.abs(g(points)).max() for g in row] for row in G])
        reduced = _reduced(whole, rate, sizes)
        if len(reduced[0]) < len(whole[0]) and _agree(whole, reduced, points[1], sizes):
            systems.append(reduced)
        else:
            irreducible.append(cluster)
    return (*_joined([principal_part(irreducible), *systems], D.shape), D)


def transfer_functions(A: Matrix, B: Matrix, C: Matrix, D: Matrix) -> list[list[Element]]:
    """The way back. It is exact, so hidden modes cancel and no false zero appears."""

    def rounded(p: fmpq_poly) -> tuple[float, ...]:
        return tuple(int(c.p) / int(c.q) for c in reversed(p.coeffs())) or (0.0,)

    def element(i: int, j: int) -> Element:
        closed = (as_exact(A) - as_exact(B[:, [j]]) * as_exact(C[[i]])).charpoly()
        num = closed + den * (as_exact(D)[i, j] - 1)
        common = num.gcd(den)
        try:
            return Element(rounded(num // common), rounded(den // common))
        except OverflowError as error:
            raise InputError("the transfer function's coefficients overflow") from error

    den = as_exact(A).charpoly()
    return [[element(i, j) for j in range(B.shape[1])] for i in range(len(C))]


def _clusters(poles: Matrix) -> tuple[Matrix, list[float]]:
    """A label for each pole, and each cluster's time scale. Conjugates stay together."""
    folded, size = poles.real + 1j * np.abs(poles.imag), np.abs(poles)
    typical = float(np.median(size[size > 0])) if size.any() else 1.0
    # Rounding scatters a multiple root widely.
    reach = 0.05 * np.maximum.outer(size, size) + 1e-7 * typical
    count, labels = connected_components(np.abs(np.subtract.outer(folded, folded)) <= reach)
    largest = [float(size[labels == k].max()) for k in range(count)]
    slowest = min((rate for rate in largest if rate > 1e-12 * typical), default=typical)
    return labels, [max(rate, slowest) for rate in largest]


def _fraction(g: Element, poles: Matrix, chosen: Matrix) -> _System:
    """The partial fraction of ``g`` for the chosen poles, in balanced companion form."""
    own = np.array(g.den) if chosen.all() else np.poly(poles[chosen]).real
    A = scipy.linalg.companion(own)
    A, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    identity = np.eye(len(A))
    row = np.zeros(len(A))
    for coefficient in g.num:  # c = e_n' num(A) / rest(A), where den = own * rest
        row = row @ A + coefficient / g.den[0] * identity[-1] * scale
    for pole in poles[~chosen]:
        row = np.linalg.solve(A.T - pole * identity, row)
    b, c = identity[0] / scale, row.real
    even = 2.0 ** np.round(np.log2(np.abs(c).max() / b[0]) / 2) if c.any() else 1.0
    return A, b * even, c / even


def _placed(system: _System, place: _Place, shape: tuple[int, ...]) -> _System:
    A, b, c = system
    return A, np.outer(b, np.eye(shape[1])[place[1]]), np.outer(np.eye(shape[0])[place[0]], c)


def _joined(systems: list[_System], shape: tuple[int, ...]) -> _System:
    """The sum of the systems."""
    empty = (np.zeros((0, 0)), np.zeros((0, shape[1])), np.zeros((shape[0], 0)))
    A, B, C = zip(empty, *systems, strict=True)
    return scipy.linalg.block_diag(*A), np.vstack(B), np.hstack(C)


def _units(sizes: Matrix) -> tuple[Matrix, Matrix]:
    """Output and input units in which the largest entry of each row and column is one."""
    outputs = np.where(sizes.any(axis=1), sizes.max(axis=1), 1.0)
    inputs = np.where(sizes.any(axis=0), (sizes / outputs[:, None]).max(axis=0), 1.0)
    return outputs, inputs


def _reduced(system: _System, rate: float, sizes: Matrix) -> _System:
    """The reachable and observable part, judged beside the ``sizes`` of the whole elements."""
    A, B, C = system
    outputs, inputs = _units(sizes)
    # States in units that the inputs reach equally, so that C alone says what matters.
    reach = np.linalg.solve(_PROBES[1] * np.eye(len(A)) - A / rate, B / inputs / rate)
    states = 2.0 ** np.round(np.log2(np.abs(reach).max(axis=1)))
    A, B, C = A * states / states[:, None], B / states[:, None], C * states
    V = _krylov_basis(A / rate, B / inputs / rate)
    V = V @ _krylov_basis((V.T @ A @ V).T / rate, (C @ V).T / outputs)
    B, C = V.T @ B, C @ V
    even = np.sqrt(np.abs(C).max() / np.abs(B).max()) if V.size else 1.0
    return V.T @ A @ V, B * even, C / even


def _krylov_basis(A: Matrix, B: Matrix) -> Matrix:
    """An orthonormal basis of the span of B, AB, A²B, ..."""
    basis = np.zeros((len(A), 0))
    while B.size and basis.shape[1] < len(A):
        for _ in range(2):
            B = B - basis @ (basis.T @ B)
        U, weights, _ = np.linalg.svd(B, full_matrices=False)
        fresh = U[:, weights > _NEGLIGIBLE * max(1.0, weights[0])]
        basis, B = np.hstack([basis, fresh]), A @ fresh
    return basis


def _agree(first: _System, second: _System, s: complex, sizes: Matrix) -> bool:
    """Whether every element, however small beside the others, has the same value at ``s``."""
    a, b = (C @ np.linalg.solve(s * np.eye(len(A)) - A, B) for A, B, C in (first, second))
    return bool((np.abs(a - b) <= 1e-7 * sizes + 1e-13 * np.outer(*_units(sizes))).all())
