"""Turn a face of a box that has a pole on the imaginary axis into points to test."""

import itertools
from collections.abc import Iterator

import numpy as np
from flint import arb, fmpq

from lmisyn.problems.arrays import Matrix
from lmisyn.verify.exact.gains.edges import Cell, Fault, conditions, gain, on_face
from lmisyn.verify.exact.gains.impossible import midpoint

LARGEST_GAIN = 1e50  # within what the checker reads


def candidates(fault: Fault) -> Iterator[Matrix]:
    """Points of the face: first those likely to be unstable, and last those on the boundary."""
    for point in _points(fault):
        if np.all(np.abs(np.log(np.abs(point[point != 0]))) < np.log(LARGEST_GAIN)):
            yield point


def _points(fault: Fault) -> Iterator[Matrix]:
    polynomial, cells = fault.factor, list(fault.cells)
    free = [axis for axis, cell in enumerate(cells) if isinstance(cell, tuple)]
    if not free:
        yield np.array(cells, float)
    elif fault.x is not None and len(free) == 1:
        yield from _on_line(polynomial, cells)
    elif fault.x is not None:
        V = [q(fault.x) for q in conditions(on_face(polynomial, cells))[3:6]]
        # Where V vanishes for every v, any line across the face may do.
        for v in _positive_roots(*V) or [fmpq(1)]:
            cells[free[0]] = gain(fault.cells[free[0]], v)
            if abs(np.array(cells[free[0]])) < LARGEST_GAIN:
                yield from _on_line(polynomial, cells)


def _on_line(polynomial: Matrix, cells: list[Cell]) -> Iterator[Matrix]:
    """Points between those at which a pole is on the axis, and then those themselves."""
    parts = conditions(on_face(polynomial, cells))
    collinear, a, b = parts[3], parts[7::4], parts[8::4]
    crossings = []
    for root, _ in collinear.complex_roots() if collinear else []:
        if root.imag == 0 and root.real > 0:
            x = midpoint(root.real)
            square = b[0](x) ** 2 + x * b[1](x) ** 2
            if square and (u := -(a[0](x) * b[0](x) + x * a[1](x) * b[1](x)) / square) > 0:
                crossings.append(u)
    crossings.sort()
    between = [midpoint(arb(low * high).sqrt()) for low, high in itertools.pairwise(crossings)]
    outside = [crossings[0] / 2, crossings[-1] * 2] if crossings else [fmpq(1)]
    for u in [*between, *outside, *crossings]:
        yield np.array([gain(cell, u) for cell in cells])


def _positive_roots(q0: fmpq, q1: fmpq, q2: fmpq) -> list[fmpq]:
    """Those of q0 + q1 t + q2 t², without cancellation."""
    root = arb(max(q1**2 - 4 * q0 * q2, fmpq(0))).sqrt()
    half = -(q1 + (root if q1 > 0 else -root)) / 2
    return [midpoint(t) for t in (half / q2, q0 / half) if t > 0]
