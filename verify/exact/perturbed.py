"""A design's loop with a channel opened for a perturbation, and the polytopic test of gains."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from lmisyn.verify.documents.design_problem import Blocks, Requirement
from lmisyn.verify.documents.fields import Matrix

from .closed_loop import ClosedLoop, Interconnection
from .matrix import AnyMatrix, Exact, Number, Reading

_NAMES = (("A", "B1", "B2"), ("C1", "D11", "D12"), ("C2", "D21", "D22"))


def system_matrix(plant: Blocks, read: Reading) -> Matrix:
    """The rationals that take (x, w, u) to (x', z, y)."""
    return np.block([[read(plant[name]).entries() for name in row] for row in _NAMES])


def close_around(
    link: Interconnection, plant: Blocks, S: Matrix, into: Matrix, out: Matrix, read: Reading
) -> ClosedLoop:
    """The loop of the system matrix S, from new inputs to new outputs. Raises ``IllPosed``.

    The inputs enter (x', z, y) by the columns ``into``. The outputs are ``out`` times (x, u, z, y).
    """
    (n, ncon), nmeas, count = plant["B2"].shape, len(plant["C2"]), into.shape[1]
    rows = np.hstack([S[:, :n], into, S[:, -ncon:]])
    unit = np.eye(rows.shape[1], dtype=int)
    outputs = out @ np.vstack([unit[:n], unit[-ncon:], rows[n:]])
    blocks = {
        name: Exact(block)
        for row, group in zip((rows[:n], outputs, rows[-nmeas:]), _NAMES, strict=True)
        for name, block in zip(group, np.hsplit(row, [n, n + count]), strict=True)
    }
    whole = Requirement(0, "", None, tuple(range(count)), tuple(range(len(out))))
    return link.close({**blocks, "E": plant["E"]}, whole, read).explicit()


def signals_of(plant: Blocks) -> list[Matrix]:
    """The rows that pick x, u, z and y out of (x, u, z, y)."""
    sizes = [*plant["B2"].shape, len(plant["C1"]), len(plant["C2"])]
    return np.split(np.eye(sum(sizes), dtype=int).astype(object), np.cumsum(sizes)[:-1])


def corners_fall(
    loop: ClosedLoop, ends: Sequence[tuple[Number, Number]], P: Sequence[AnyMatrix], N: AnyMatrix
) -> Iterator[AnyMatrix]:
    """Matrices whose definiteness proves stability for every p = Δ q with Δ in the box ``ends``.

    Each is affine in its corner's Δ and P, so the mixture of the P serves the mixture of the Δ.
    The term in N vanishes along motions. With x = 0 it also shows that I − Δ D is invertible.
    """
    kind, n = type(N), loop.states
    x, p = map(kind, np.split(np.eye(n + len(ends)), [n]))
    rate, q = loop.A @ x + loop.B @ p, loop.C @ x + loop.D @ p
    for corner, own in zip(product(*ends), P, strict=True):
        sampled, zero = loop.dt is not None, kind.diagonal(corner) @ q - p
        change = rate.T @ own @ rate - x.T @ own @ x if sampled else (x.T @ own @ rate).he()
        yield from (own, -(change + (N @ zero).he()))
