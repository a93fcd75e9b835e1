"""Points on the central path, which lie as deep inside as their objective allows.

A solver's answer lies on the boundary, or just beyond it. One Newton step takes it back up
the path. Where that fails, as on ill-posed problems, the path is followed from the inside,
where every iterate is feasible.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.problems.arrays import Matrix

from .newton import Newton, eigenvalues, entry_scales, identity, root, transformed, whitening

_MOST_STEPS, _TO_BOUNDARY = 200, 0.85
_PACE = (0.5, 1.0), (1.0, 0.1)  # lengths of the last step, and what μ is then multiplied by
_OUTGROWN = 3  # a size follows an entry that is this much larger, or the path would be long
_DUAL_ROOM = 0.02  # the least eigenvalue of a scaled multiplier, beside the median


class Iterate(NamedTuple):
    """A point, its μ, and multipliers if they are definite."""

    x: Matrix
    mu: float = np.inf
    duals: list[Matrix] | None = None


@dataclass(frozen=True)
class Cone:
    """Minimise ``cost`` · x with every block of ``F`` definite, by steps along ``directions``."""

    F: Sequence[Matrix]
    cost: Matrix
    directions: Matrix

    @property
    def degree(self) -> int:
        """The duality gap on the path, over μ."""
        return sum(F.shape[1] for F in self.F)

    def at(self, x: Matrix) -> list[Matrix]:
        return [F[0] + np.tensordot(x, F[1:], 1) for F in self.F]


def stepped_back(
    cone: Cone, x: Matrix, duals: Sequence[Matrix], units: Sequence[Matrix], gap: float
) -> Iterate:
    """From a solver's answer to about where the path has this duality gap.

    The answer shows which eigenvalues of F vanish. With those raised to μ/Y, F is a good guess
    of the point on the path (Chen and Harker's smoothing), so one Newton step from it is enough.
    """
    mu, roots, values = gap / cone.degree, [np.sqrt(unit) for unit in units], cone.at(x)
    scales = [entry_scales(r, Y) for r, Y in zip(roots, duals, strict=True)]
    pairs = [(F / s, Y * s) for F, Y, s in zip(values, duals, scales, strict=True)]
    w = np.divide(*np.sum([[np.abs(M).sum() for M in pair] for pair in pairs], axis=0))
    G = []
    for (F, Y), r in zip(pairs, roots, strict=True):
        z, Q = (F - w * Y, None) if F.ndim == 1 else np.linalg.eigh(F - w * Y)
        larger = (np.abs(z) + np.sqrt(z**2 + 4 * mu * w)) / 2
        factors = np.where(z > 0, larger, mu * w / larger) ** -0.5
        G.append(factors / r if Q is None else Q * factors / r[:, None])
    newton = Newton(cone.F, G, cone.directions)
    targets = [2 * identity(g) - transformed(F, g) for F, g in zip(values, G, strict=True)]
    return Iterate(
        x + newton.step(targets, cone.cost / mu)[0],
        mu,
        _multipliers(newton, targets, cone.cost, mu),
    )


def followed(
    cone: Cone, x: Matrix, sizes: Sequence[Matrix], gap: float, budget: Budget
) -> Iterator[Iterate]:
    """Primal-dual steps (Nesterov and Todd) from an inner point, whose ``gap`` is a guess.

    μ times each diagonal entry over its ``sizes`` joins the cost. That bounds the variables where
    the objective does not, and lets them grow only as fast as it pays.
    """
    diagonals = np.hstack([F if F.ndim == 2 else F.diagonal(0, 1, 2) for F in cone.F])
    size = np.concatenate(sizes)
    with suppress(np.linalg.LinAlgError):  # rounding ends the path
        duals, length, is_feasible = inverses(cone, x, mu := gap / cone.degree), 0.0, False
        for _ in range(_MOST_STEPS if cone.directions.size else 0):
            if cone.cost.any():
                size = np.maximum(size, (diagonals[0] + x @ diagonals[1:]) / _OUTGROWN)
            weight = diagonals[1:] @ (1 / size)
            G, middles = zip(*map(_scaling, cone.at(x), duals), strict=True)
            newton, now = Newton(cone.F, G, cone.directions), np.mean(np.concatenate(middles) ** 2)
            if is_feasible and cone.cost.any():  # else μ would outrun the iterates, which then jam
                mu *= np.interp(length, *_PACE)
            targets = [identity(g) / v for g, v in zip(G, middles, strict=True)]
            yield Iterate(x, max(mu, now), _multipliers(newton, targets, cone.cost, now))
            if budget.spent:
                return
            dx, dF = newton.step([mu * T for T in targets], cone.cost + mu * weight)
            V = [identity(g) * v for g, v in zip(G, middles, strict=True)]
            dY = [mu * T - change - v for T, change, v in zip(targets, dF, V, strict=True)]
            primal, dual = (_length(changes, middles) for changes in (dF, dY))
            x, length, is_feasible = x + primal * dx, min(primal, dual), is_feasible or dual == 1
            duals = [transformed(v + dual * d, g.T) for v, d, g in zip(V, dY, G, strict=True)]


def inverses(cone: Cone, x: Matrix, mu: float) -> list[Matrix]:
    """μ F⁻¹. Along the path it tends to the multiplier of greatest rank."""
    return [mu * transformed(identity(G), G.T) for G in map(whitening, cone.at(x))]


def _scaling(F: Matrix, Y: Matrix) -> tuple[Matrix, Matrix]:
    """G and v such that Gᵀ F G = G⁻¹ Y G⁻ᵀ = diag(v)."""
    T = whitening(F)
    if F.ndim == 1:
        v = np.sqrt(F * Y)
        return T * np.sqrt(v), v
    Q, v, _ = np.linalg.svd(np.linalg.cholesky(F).T @ root(Y))
    return T @ Q * np.sqrt(v), v


def _multipliers(
    newton: Newton, targets: list[Matrix], cost: Matrix, mu: float
) -> list[Matrix] | None:
    """What Newton's step leaves of its targets meets the dual's equations."""
    rests = [T - dF for T, dF in zip(targets, newton.step(targets, cost / mu)[1], strict=True)]
    spectra = np.concatenate([eigenvalues(Y) for Y in rests])
    if spectra.min() <= _DUAL_ROOM * np.median(spectra).clip(0):
        return None
    return [mu * transformed(Y, g.T) for Y, g in zip(rests, newton.G, strict=True)]


def _length(changes: Sequence[Matrix], middles: Sequence[Matrix]) -> float:
    """How far diag(v) may move along the changes and stay well inside."""
    pairs = zip(changes, (v**-0.5 for v in middles), strict=True)
    worst = min(eigenvalues(d * entry_scales(r, d)).min() for d, r in pairs)
    return float(_TO_BOUNDARY / max(-worst, _TO_BOUNDARY))
