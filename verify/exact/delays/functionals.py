"""Exact checks of Lyapunov–Krasovskii witnesses, as docs/margins.md states them."""

from itertools import combinations, product
from typing import Any

import numpy as np

from lmisyn.verify.documents.fields import Document, FormatError, Matrix, field, matrix
from lmisyn.verify.exact.matrix import Exact, rational
from lmisyn.verify.numeric.delays.loop import StateSpaceLoop

from .cells import Cell, leaves

MAX_ORDER = 12
MAX_SIDE = 80  # of an inequality
MAX_INEQUALITIES = 2048


def bessel_holds(loop: StateSpaceLoop, box: Matrix, witness: Document) -> bool:
    """Whether a Bessel–Legendre functional on each cell proves stability throughout ``box``."""
    order, nodes = field(witness, "order", int), field(witness, "cells", list)
    if not 0 <= order <= MAX_ORDER:
        raise FormatError(f"the order must be 0 to {MAX_ORDER}")
    _limit(loop.states + (order + 1) * sum(loop.widths), len(nodes) * 2**loop.channels)
    root = tuple((low, high) for low, high in box.tolist())
    return all(_bessel_cell(loop, order, cell, leaf) for cell, leaf in leaves(root, nodes))


def _bessel_cell(loop: StateSpaceLoop, order: int, cell: Cell, witness: Any) -> bool:
    """The derivative's bound is convex in the delays, so the cell's corners decide."""
    P = _symmetric(field(witness, "P", list), "P", loop.states + order * sum(loop.widths))
    S, R = (_list(witness, name, loop.widths) for name in "SR")
    x, *lines = _selectors([loop.states, *(w for w in loop.widths for _ in range(order + 1))])
    delayed, moments = lines[:: order + 1], []
    rate = loop.A @ x + loop.B @ (_stack(delayed) - loop.C @ x)
    rates, floors, growth = [rate], [Exact.zeros(loop.states, loop.states)], []
    constant = Exact.zeros(x.shape[1], x.shape[1])
    for k, (_, longest) in enumerate(cell):
        C = loop.C[loop.signals(k), :]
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
                floors.append(S[k] * ((2 * i + 1) / rational(longest) if longest else 0))
    floor = Exact.block([[M if M is N else None for M in floors] for N in floors])
    if not all(M.is_positive_definite() for M in (P + floor, *S, *R)):
        return False
    for corner in product(*map(set, cell)):
        state = _stack([x, *(omega * corner[k] for k, omega in moments)])
        bound = constant + (state.T @ P @ _stack(rates)).he()
        for delay, term in zip(corner, growth, strict=True):
            bound += term * rational(delay) ** 2
        if not bound.is_negative_definite():
            return False
    return True


def free_weighting_holds(loop: StateSpaceLoop, box: Matrix, witness: Document) -> bool:
    """Whether the witness meets Corollary 4.1, with the free weights at their best values."""
    n, m = loop.states, loop.channels
    _limit(n * (m + 1), 1)
    pairs = list(combinations(range(m + 1), 2))
    P = _symmetric(field(witness, "P", list), "P", n)
    Q, W = _list(witness, "Q", [n] * m), _list(witness, "W", [n] * len(pairs))
    x = _selectors([n] * (m + 1))
    delayed = _stack([loop.C[loop.signals(k), :] @ x[k + 1] for k in range(m)])
    rate = loop.A @ x[0] + loop.B @ (delayed - loop.C @ x[0])
    bound = (x[0].T @ P @ rate).he()
    for k in range(m):
        bound += _form(Q[k], x[0]) - _form(Q[k], x[k + 1])
    ends = Exact(np.vstack([[0.0, 0.0], box])).entries()
    for (i, j), weight in zip(pairs, W, strict=True):
        gap = max(ends[j, 1] - ends[i, 0], ends[i, 1] - ends[j, 0])
        bound += _form(weight, rate) * gap**2 - _form(weight, x[i] - x[j])
    return all(M.is_positive_definite() for M in (P, *Q, *W, -bound))


def _limit(side: int, count: int) -> None:
    if side > MAX_SIDE or count > MAX_INEQUALITIES:
        raise FormatError(f"a delay witness is limited to {MAX_INEQUALITIES} of side {MAX_SIDE}")


def _symmetric(rows: Any, name: str, size: int) -> Exact:
    return Exact(matrix(rows, name, size, size)).he() * 0.5


def _list(witness: Document, name: str, sizes: Any) -> list[Exact]:
    if len(field(witness, name, list)) != len(sizes):
        raise FormatError(f"'{name}' must hold {len(sizes)} matrices")
    return [_symmetric(rows, name, size) for rows, size in zip(witness[name], sizes, strict=True)]


def _selectors(sizes: list[int]) -> list[Exact]:
    return [Exact(rows) for rows in np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])]


def _stack(signals: list[Exact]) -> Exact:
    return Exact.block([[signal] for signal in signals])


def _form(weight: Exact, signal: Exact) -> Exact:
    return signal.T @ weight @ signal
