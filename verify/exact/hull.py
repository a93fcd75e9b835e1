"""Finitely many loops whose hull holds the closed loop of every mixture of the plants."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations

from lmisyn.verify.documents.design_problem import Blocks, Requirement

from .closed_loop import ClosedLoop, IllPosed, Implicit, Interconnection
from .matrix import Exact, Reading
from .rational_hull import control_loops


def corners(
    link: Interconnection, channel: Requirement, read: Reading, most: int
) -> list[ClosedLoop] | None:
    """The loops that need a witness. A rational loop has at most ``most``, or else None."""
    try:
        return _quadratic(link, channel, read) or control_loops(
            [link.equations(G, channel, read) for G in link.problem.vertices], most
        )
    except IllPosed:
        return None


def _quadratic(
    link: Interconnection, channel: Requirement, read: Reading
) -> list[ClosedLoop] | None:
    """The loops Lᵢ of the plants, then the loops Lᵢⱼ; None unless the loop is quadratic.

    A loop that is quadratic in the weights is Σ λᵢ² Lᵢ + Σ 2λᵢλⱼ Lᵢⱼ, with coefficients that sum
    to one and Lᵢⱼ = 2 L(midpoint) − (Lᵢ + Lⱼ)/2. Where it is affine, Lᵢⱼ is the midpoint's loop,
    already in the hull, and is left out.
    """
    plants = [{name: read(M) for name, M in G.items()} for G in link.problem.vertices]
    if not _same([G["D22"]] for G in plants):
        return None
    pairs = list(combinations(range(len(plants)), 2))
    midpoints = [{k: (plants[i][k] + plants[j][k]) * 0.5 for k in plants[i]} for i, j in pairs]
    closed = [link.close(G, channel, read) for G in plants + midpoints]
    if not (_reduction_is_fixed(closed) or _control_is_affine(plants)):
        return None
    loops = [implicit.explicit() for implicit in closed]
    found = loops[: len(plants)]
    for (i, j), middle in zip(pairs, loops[len(plants) :], strict=True):
        parts = {
            name: getattr(middle, name) * 2
            - (getattr(loops[i], name) + getattr(loops[j], name)) * 0.5
            for name in "ABCD"
        }
        if (corner := replace(middle, **parts)) != middle:
            found.append(corner)
    return found


def _reduction_is_fixed(closed: list[Implicit]) -> bool:
    """With one D22 the implicit loop is quadratic; whether one linear map makes it explicit."""
    first = closed[0]
    if not _same([c.E, c.F] for c in closed):
        return False
    V, W = first.E.split()[1], first.E.T.split()[1].T
    return _same([W @ c.loop.A, W @ c.loop.B] for c in closed) or (
        first.F.is_zero() and _same([c.loop.A @ V, c.loop.C @ V] for c in closed)
    )


def _control_is_affine(plants: Sequence[Blocks]) -> bool:
    """Whether y' = C2 E⁻¹ (A x + B1 w + B2 u) is affine, with a fixed term in u."""
    E = plants[0]["E"]
    if E.rank() < E.shape[0] or not _same([G["E"], G["C2"]] for G in plants):
        return False
    seen = plants[0]["C2"] @ E.inverse()
    return _same([seen @ G["B2"]] for G in plants)


def _same(groups: Iterable[list[Exact]]) -> bool:
    first, *rest = groups
    return all(group == first for group in rest)
