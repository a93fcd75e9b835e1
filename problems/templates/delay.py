"""Stability, and a bound on the gain from w to z, for a whole range of delays."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, Self

import numpy as np
import picos
import scipy.linalg
from numpy.typing import ArrayLike

from lmisyn.problems.arrays import Matrix, as_matrix
from lmisyn.problems.errors import InputError, integer
from lmisyn.problems.models.delay_system import DelayedTerms, as_delays, as_rate
from lmisyn.problems.models.plant import Plant

from .base import Expression, Inequalities, TemplatePlant
from .functionals import Functional, bessel_legendre, bordered, form, reciprocally_convex
from .perturbation import Channel, Perturbation, in_blocks, positive

_MOST_ORDER, _FEW_CORNERS, _MOST_CORNERS = 4, 4, 16
_LEAST_SHARE = 0.3  # of xᵀP x, in V
_SLOW_BELOW = 2  # over the longest delay: the frequency that splits w, as it does in ``verify``
_RANK = 1e-12  # a relative singular value that counts as zero


@dataclass(frozen=True)
class Delays(Perturbation):
    """The loop is stable for all delays from 0 to ``longest``, each independent of the others.

    They are those of a plant's ``Ad`` and ``Bd``. Any other plant gets its controls late: all by
    one delay, or each by its own if ``longest`` is a list. With a ``level``, or as the objective,
    the template also bounds the L2 gain from w to z for all those delays.

    Args:
        longest: The longest that each delay may be.
        level: The limit on the gain.
        inputs: The entries of w that the gain is about.
        outputs: The entries of z that the gain is about.
        rate: Let the delays vary in time, with |dL/dt| at most this, or at ``"any"`` rate.
        order: Of the inequality: 0 is Jensen's and 1 Wirtinger's. A higher one is less cautious
            and slower, and is for constant delays only. The default is 1, or 0 for many delays.
    """

    level: float | None = field(default=None, kw_only=True)
    longest: ArrayLike = field()
    _: KW_ONLY
    rate: float | Literal["any"] | None = None
    order: int | None = None
    _widths: tuple[int, ...] = field(default=(), init=False, repr=False)  # of p, for each delay

    name = "delays"

    def __post_init__(self) -> None:
        super().__post_init__()
        longest = as_matrix("the longest delay", self.longest).ravel()
        if not longest.size or longest.min() <= 0:
            raise InputError("each delay is given by its longest value, which must be above 0")
        if self.order is not None:
            integer("order", self.order, at_most=_MOST_ORDER if self.rate is None else 1)
        vars(self).update(longest=tuple(longest.tolist()), rate=as_rate(self.rate))

    def inequalities(self, plant: TemplatePlant, P: Expression, level: Expression) -> Inequalities:
        """The bound on V', with x' and z moved out of their squares by Schur complements.

        The functional weighs the states that q can read, and not q itself, which holds K. If w
        enters a delay, its slow part f becomes a state, and only the rest e needs a weight W.
        """
        G, n = plant.arrays, plant.arrays.states
        nz, nw = np.subtract(G.D11.shape, sum(self._widths)).tolist()
        lines = np.split(np.arange(sum(self._widths)), np.cumsum(self._widths)[:-1])
        reads_u, reads_w = self._reads(G, [nz + line for line in lines], nw)
        slow = nw * any(reads_w)
        G = _with_slow_part(G, slow, _SLOW_BELOW / np.max(self.longest))
        C = [
            _row_space(np.vstack([G.C1[nz + line], *[G.C2] * late]))
            for line, late in zip(lines, reads_u, strict=True)
        ]
        functional, widths = self._functional(C, bordered(P, slow, "F")), [len(Ck) for Ck in C]
        size = functional.bounds[0].fixed.shape[0]
        signals = [n, slow, *widths, size - G.states - sum(widths), nw, *np.multiply(reads_w, nw)]
        variables = {v for bound in functional.bounds for v in bound.fixed.variables} | {P}
        self._require_small(sum(v.dim for v in variables), sum(signals))
        sizes = [*signals, *widths, nz]
        rows = iter(np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1]))
        x, f, delayed = next(rows), next(rows), [next(rows) for _ in C]
        _, w, earlier = next(rows), next(rows), [next(rows) for _ in C]
        squares, z = [next(rows) for _ in C], next(rows)
        x, e = np.vstack([x, f]), w - f if slow else w

        # (x', z) = free + Σ left K right
        into = np.block([[G.A, G.B1, G.B2], [G.C1[:nz], G.D11[:nz], G.D12[:nz]]])
        now, by_p, by_u = np.hsplit(into, [len(x) + nw, len(x) + G.B1.shape[1]])
        free = now @ np.vstack([x, e])
        gains = [(by_u, G.C2 @ x + G.D21[:, :nw] @ e)]
        supply = -level * _constant(z.T @ z + w.T @ w)
        for k, line in enumerate(lines):
            dx = self._unit * C[k].T @ (delayed[k] - C[k] @ x)
            de = self._unit * (earlier[k] - e) if reads_w[k] else 0 * e
            p = G.C1[nz + line] @ dx + G.D11[nz + line, :nw] @ de
            free += by_p[:, line] @ p
            gains[0] = by_u, gains[0][1] + G.D21[:, nw + line] @ p
            if reads_u[k]:
                gains.append((by_p[:, line] @ G.D12[nz + line], G.C2 @ dx + G.D21[:, :nw] @ de))
            if reads_w[k]:
                W, pace = picos.SymmetricVariable(f"W{k}", nw), 1 - float(self.rate or 0)
                supply += form(W, e) - pace * form(W, earlier[k])
                yield positive("the weight of late disturbances", W)

        xi, (of_rate, of_z) = np.eye(size, sum(sizes)), np.split(np.eye(len(x) + nz), [len(x)])
        for fixed, pull, growth in functional.bounds:
            psi, U = supply + form(fixed, xi), _constant(xi.T) * pull
            for (R, scaled), square in zip(growth, squares, strict=True):
                psi -= form(R, square)
                U += _constant(square.T) * R * _constant(scaled)
            U = U * _constant(of_rate) + _constant(z.T @ of_z)
            half, terms = U * _constant(free), [(U * _constant(L), V) for L, V in gains]
            yield in_blocks("the functional falls", sizes, psi + half + half.T, terms)
        # A driver relaxes V' < 0 by a multiple of xᵀP x, which misleads if V may be far smaller.
        V, *others = functional.positive
        for matrix in (V - _LEAST_SHARE * form(P, np.eye(n, V.shape[0])), *others):
            yield positive("the functional is positive", matrix)

    def _functional(self, C: list[Matrix], P: Expression) -> Functional:
        longest = np.array(self.longest)
        if self.rate is None:
            return bessel_legendre(C, np.outer(longest, [0, 1]), self._order, P)
        return reciprocally_convex(C, longest, self._slope, self._order, P)

    @property
    def _corners(self) -> int:
        """How many inequalities an order above 0 has."""
        return int((2 if self._slope is None else 4) ** np.size(self.longest))

    @property
    def _order(self) -> int:
        return int(self._corners <= _FEW_CORNERS if self.order is None else self.order)

    @property
    def _pace(self) -> float:
        return float(2 ** -np.round(np.log2(np.max(self.longest))))

    @property
    def _slope(self) -> float | None:
        """The bound on the rate, if it is low enough to be of use."""
        return None if self.rate is None or self.rate == "any" or self.rate >= 1 else self.rate

    def _reads(self, G: Plant, lines: list[Matrix], nw: int) -> tuple[list[bool], list[bool]]:
        """For each delay, whether u and whether w passes through it."""
        reads_u = [bool(G.D12[q].any()) for q in lines]
        if G.D11[lines[0][0] :, nw:].any() or (any(reads_u) and G.D21[:, nw:].any()):
            raise InputError(
                "a delayed signal would feed itself with no lag between, which Delays does not "
                "cover: the plant needs D22 = 0, and a derivative needs a filter (tau)"
            )
        noisy = bool(G.D21[:, :nw].any())
        reads_w = [
            bool(G.D11[q, :nw].any()) or (u and noisy) for q, u in zip(lines, reads_u, strict=True)
        ]
        if any(reads_w) and self.rate is not None and self._slope is None:
            raise InputError(
                "w passes through D21 into a delay that may hold one of its values for a while, so "
                "the gain has no bound; give a rate below 1, filter y, or ask for stability alone"
            )
        return reads_u, reads_w

    def _has_level(self, plant: Plant) -> bool:
        return bool(plant.D11.size)

    def _require_gain(self, plant: Plant, is_asked: bool) -> None:
        if not (is_asked and plant.D11.size) and (is_asked or self.inputs or self.outputs):
            raise InputError("the gain of Delays needs a level, and a plant with B1 and C1")

    def _claim(self, plant: Plant) -> dict[str, Any]:
        own = {"longest": self.longest, "order": self._order}
        return {"type": self.name, **own, **self._channel()} | (
            {} if self.rate is None else {"rate": self.rate}
        )

    def _opened(self, plant: Plant, terms: DelayedTerms | None) -> tuple[Plant, Self]:
        """With p = q(t − L) − q(t). ``inputs`` and ``outputs`` must be set if there is a gain."""
        if plant.dt is not None:
            raise InputError(
                "Delays needs a continuous plant; a sampled one takes delays as states"
            )
        count = np.size(self.longest)
        if terms is not None:
            channels = [_channel(plant, *pair) for pair in zip(terms.Ad, terms.Bd, strict=True)]
        else:
            into, out = Channel.of_controls(plant)
            as_delays(self.longest, plant.ncon)
            channels = [*map(Channel, np.hsplit(into, count), np.vsplit(out, count))]
        if self._order and self._corners > _MOST_CORNERS:
            raise InputError(f"{count} such delays are too many for this order; give order=0")
        entries, exits = zip(*channels, strict=True)
        widths, (nz, nw) = tuple(map(len, exits)), plant.D11.shape
        opened = self._with(
            _widths=widths,
            inputs=(*(self.inputs or ()), *range(nw, nw + sum(widths))),
            outputs=(*(self.outputs or ()), *range(nz, nz + sum(widths))),
        )
        return Channel(np.hstack(entries), np.vstack(exits)).added_to(plant), opened

    def _rescaled(self, rate: float, gain: float) -> Self:
        longest, level = np.multiply(self.longest, rate), self.level and self.level * gain
        return self._with(longest=tuple(longest), level=level, _unit=self._unit / gain)


def _channel(plant: Plant, Ad: Matrix, Bd: Matrix) -> Channel:
    """The rows of Ad x, and the controls, that one delay acts on."""
    n, rows, columns = plant.states, Ad.any(axis=1), Bd.any(axis=0)
    into = np.pad(np.hstack([np.eye(n)[:, rows], Bd[:, columns]]), [(0, plant.shape[0]), (0, 0)])
    out = scipy.linalg.block_diag(Ad, np.eye(plant.ncon))[np.r_[rows, columns]]
    return Channel(into, out)


def _with_slow_part(G: Plant, count: int, rate: float) -> Plant:
    """The first ``count`` inputs as f + e, where f' = ``rate`` e, and e takes their place."""
    return G.replace(
        A=np.pad(np.hstack([G.A, G.B1[:, :count]]), [(0, count), (0, 0)]),
        B1=np.vstack([G.B1, rate * np.eye(count, G.B1.shape[1])]),
        B2=np.pad(G.B2, [(0, count), (0, 0)]),
        C1=np.hstack([G.C1, G.D11[:, :count]]),
        C2=np.hstack([G.C2, G.D21[:, :count]]),
    )


def _row_space(M: Matrix) -> Matrix:
    """Orthonormal rows."""
    sizes = np.linalg.norm(M, axis=1)
    basis = scipy.linalg.orth((M[sizes > 0] / sizes[sizes > 0, None]).T, _RANK).T
    return basis if 0 < len(basis) < M.shape[1] else np.eye(M.shape[1])


def _constant(M: Matrix) -> Expression:
    return picos.Constant(np.array(M))
