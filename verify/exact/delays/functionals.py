"""Exact checks of Lyapunov–Krasovskii witnesses, as docs/margins.md states them."""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np
from flint import fmpq

from lmisyn.verify.documents.fields import FormatError, Matrix, matrix
from lmisyn.verify.documents.margins import BesselWitness, MarginWitness
from lmisyn.verify.documents.schema import Rows
from lmisyn.verify.exact.cover import Cell, Cells
from lmisyn.verify.exact.inequalities import diagonal
from lmisyn.verify.exact.matrix import Exact, rational, typed

from .loop import ExactLoop

MAX_ORDER = 12
MAX_SIDE = 80  # of an inequality
MAX_INEQUALITIES = 2048


def bessel_holds(loop: ExactLoop, box: Matrix, witness: MarginWitness) -> bool:
    """Whether a Bessel–Legendre functional on each cell proves stability throughout ``box``."""
    order, nodes = witness.order, witness.cells or []
    if order is None or not 0 <= order <= MAX_ORDER:
        raise FormatError(f"the order must be 0 to {MAX_ORDER}")
    _limit(loop.states + (order + 1) * sum(loop.widths), len(nodes) * 2**loop.channels)
    return all(_bessel_cell(loop, order, *leaf) for leaf in Cells(box.tolist()).leaves(nodes))


def _bessel_cell(loop: ExactLoop, order: int, cell: Cell, witness: BesselWitness | None) -> bool:
    """The derivative's bound is convex in the delays, so the cell's corners decide."""
    if witness is None:
        raise FormatError("each cell of a Bessel–Legendre proof needs a functional")
    P = symmetric(witness.P, "P", loop.states + order * sum(loop.widths))
    S, R = _list(witness.S, "S", loop.widths), _list(witness.R, "R", loop.widths)
    A, B, outputs, _ = loop.matrices
    x, *lines = _selectors([loop.states, *(w for w in loop.widths for _ in range(order + 1))])
    delayed, moments = lines[:: order + 1], []
    rate = A @ x + B @ (_stack(delayed) - outputs @ x)
    rates, floors, growth = [rate], [Exact.zeros(loop.states, loop.states)], []
    constant = Exact.zeros(x.shape[1], x.shape[1])
    ranges = _either_way(cell)
    for k, (_, longest) in enumerate(ranges):
        C = outputs[loop.signals(k), :]
        omega = lines[k * (order + 1) + 1 : (k + 1) * (order + 1)]
        constant += _form(S[k], C @ x) - _form(S[k], delayed[k])
        growth.append(_form(R[k], C @ rate))
        for i in range(order + 1):
            chi = C @ x - delayed[k] * (-1) ** i
            for j in range(i - 1, -1, -2):
                chi -= omega[j] * (2 * (2 * j + 1))
            constant -= _form(R[k], chi) * (2 * i + 1)
            if i < order:
                rates.append(chi)
                moments.append((k, omega[i]))
                floors.append(S[k] * ((2 * i + 1) / longest if longest else 0))
    if not all(M.is_positive_definite() for M in (P + diagonal(*floors), *S, *R)):
        return False
    for corner in product(*map(set, ranges)):
        state = _stack([x, *(omega * corner[k] for k, omega in moments)])
        bound = constant + (state.T @ P @ _stack(rates)).he()
        for delay, term in zip(corner, growth, strict=True):
            bound += term * delay**2
        if not bound.is_negative_definite():
            return False
    return True


def free_weighting_holds(loop: ExactLoop, box: Matrix, witness: MarginWitness) -> bool:
    """Whether the witness meets Corollary 4.1, with the free weights at their best values."""
    (A, B, C, _), n, m = loop.matrices, loop.states, loop.channels
    _limit(n * (m + 1), 1)
    pairs = list(combinations(range(m + 1), 2))
    P = symmetric(witness.P, "P", n)
    Q, W = _list(witness.Q, "Q", [n] * m), _list(witness.W, "W", [n] * len(pairs))
    x = _selectors([n] * (m + 1))
    delayed = _stack([C[loop.signals(k), :] @ x[k + 1] for k in range(m)])
    rate = A @ x[0] + B @ (delayed - C @ x[0])
    bound = (x[0].T @ P @ rate).he()
    for k in range(m):
        bound += _form(Q[k], x[0]) - _form(Q[k], x[k + 1])
    ends = np.array(_either_way([(0.0, 0.0), *box]))
    for (i, j), weight in zip(pairs, W, strict=True):
        apart = max(ends[j, 1] - ends[i, 0], ends[i, 1] - ends[j, 0])
        bound += _form(weight, rate) * apart**2 - _form(weight, x[i] - x[j])
    return all(M.is_positive_definite() for M in (P, *Q, *W, -bound))


def _either_way(box: Sequence[Sequence[float]]) -> list[tuple[fmpq, fmpq]]:
    """Ranges that hold the given ones, both as doubles and as typed."""
    return [(min(rational(a), typed(a)), max(rational(b), typed(b))) for a, b in box]


def _limit(side: int, count: int) -> None:
    if side > MAX_SIDE or count > MAX_INEQUALITIES:
        raise FormatError(f"a delay witness is limited to {MAX_INEQUALITIES} of side {MAX_SIDE}")


def symmetric(rows: Rows | None, name: str, size: int) -> Exact:
    """The symmetric part of a witness."""
    return Exact(matrix(rows, name, size, size)).he() * 0.5


def _list(listed: list[Rows] | None, name: str, sizes: Sequence[int]) -> list[Exact]:
    if listed is None or len(listed) != len(sizes):
        raise FormatError(f"'{name}' must hold {len(sizes)} matrices")
    return [symmetric(rows, name, size) for rows, size in zip(listed, sizes, strict=True)]


def _selectors(sizes: list[int]) -> list[Exact]:
    return [Exact(rows) for rows in np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])]


def _stack(signals: list[Exact]) -> Exact:
    return Exact.block([[signal] for signal in signals])


def _form(weight: Exact, signal: Exact) -> Exact:
    return signal.T @ weight @ signal
