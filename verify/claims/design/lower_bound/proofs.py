"""Witnesses that no controller beats a level. docs/lower-bounds.md derives their tests."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmisyn.verify.documents.fields import Document, FormatError, field, matrix, scalar

from .arithmetic import is_positive_definite, length, number, positive_eigenvalues
from .motions import Motions
from .plant import StandardPlant


@dataclass(frozen=True)
class _Family:
    """One side's witness: motions with ξ = Y p, and ξ', w and z also linear in a parameter p."""

    V: Any
    Y: Any
    rate: Any
    w: Any
    z: Any


def h2_floor(G: StandardPlant, motions: Mapping[str, Motions], witness: Document) -> Any:
    """A number that the square of no closed loop's H2 norm is below; None for a bad witness."""
    families, shift = _families(G, motions, witness)
    for family in families.values():
        if not is_positive_definite(family.rate.he() - family.w.T @ family.w):
            return None
    Y, X = (family.V @ family.Y @ family.V.T for family in families.values())
    excess = (X @ G.A - X * shift).he() + G.C1.T @ G.C1
    return (G.B1.T @ X @ G.B1).trace() + (Y @ excess).trace()


def hinf_exceeds(
    G: StandardPlant, motions: Mapping[str, Motions], witness: Document, level: float
) -> bool:
    """Whether the witness shows that the full-order LMIs have no solution at ``level`` > 0."""
    families, _ = _families(G, motions, witness)
    inverse_level, growing = 1 / number(level, G.A), 0
    for side, f in families.items():
        Y, size = f.Y, f.Y.shape[0]
        K = G.kind(_symmetric(witness[side], "K", size))
        surplus = f.rate.he() + f.z.T @ f.z * inverse_level**2 - f.w.T @ f.w
        if not all(is_positive_definite(M) for M in (surplus, (f.rate + f.rate @ K @ Y).he())):
            return False
        growing += positive_eigenvalues(Y + Y @ K @ Y)
    y, u = families.values()
    cross = y.Y @ (y.V.T @ u.V) @ u.Y * inverse_level
    coupling = G.kind.block([[y.Y, cross], [cross.T, u.Y]])
    return growing + positive_eigenvalues(-coupling) > coupling.shape[0]


def _families(
    G: StandardPlant, motions: Mapping[str, Motions], witness: Document
) -> tuple[dict[str, _Family], float]:
    shift = scalar(witness.get("shift"), "shift")
    if shift < 0:
        raise FormatError("the shift of a lower bound must not be negative")
    families = {}
    for side in ("y", "u"):
        part = field(witness, side)
        states = field(part, "states", list)
        if not all(type(i) is int and 0 <= i < G.A.shape[0] for i in states):
            raise FormatError("'states' must hold indices of states")
        m = motions[side].along(states)
        Y = G.kind(_symmetric(part, "Y", len(states)))
        v = G.kind(matrix(part.get("v"), "v", m.Pi.shape[0], len(states)))
        G.afford(len(states), 2 * max(map(length, (Y, v, m.A, m.F))))
        rate = m.A @ Y + m.B @ v - Y * shift
        families[side] = _Family(m.V, Y, rate, m.F @ Y + m.Pi @ v, m.C @ Y + m.D @ v)
    return families, shift


def _symmetric(parent: Document, name: str, size: int) -> Any:
    M = matrix(parent.get(name), name, size, size)
    if not np.array_equal(M, M.T):
        raise FormatError(f"{name} must be symmetric")
    return M
