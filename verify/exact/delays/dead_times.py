"""A process with dead times as an exact state-space loop, with a channel for each dead time."""

from typing import Any

import numpy as np

from lmisyn.verify.documents.design_problem import Problem, Requirement, read_controller
from lmisyn.verify.documents.fields import SIGN, Document, FormatError, Matrix
from lmisyn.verify.exact.closed_loop import IllPosed, Interconnection
from lmisyn.verify.exact.matrix import Exact, rational
from lmisyn.verify.numeric.delays.loop import StateSpaceLoop
from lmisyn.verify.numeric.process.systems import Transfer

MAX_DEAD_TIMES = 4  # each one triples the work of a proof
MAX_STATES = 60


def realise(plant: Document, controller: Any, at_input: bool) -> StateSpaceLoop | str:
    """The loop with the dead times as its last channels, or why there is none.

    Every element keeps its own states. That can only add modes, so its stability is sufficient.
    """
    transfer = Transfer(plant["G"])
    outputs, inputs = transfer.delays.shape
    lines = sorted({(j, float(L)) for (_, j), L in np.ndenumerate(transfer.delays) if L})
    if len(lines) > MAX_DEAD_TIMES or not 1 <= len(transfer.poles) <= MAX_STATES:
        return f"a proof takes up to {MAX_DEAD_TIMES} dead times and 1 to {MAX_STATES} poles"
    if controller is None:
        controller = {"type": "static", "sign": SIGN, "K": np.eye(outputs).tolist()}
    if controller.get("lead_lag") is not None:
        return "a proof takes no lead-lag"
    G = _blocks(transfer, lines, at_input, sign=-1 if controller["sign"] == SIGN else 1)
    problem, size = Problem([G]), G["D11"].shape[0]
    every = Requirement(0, "hinf", None, tuple(range(size)), tuple(range(size)))
    try:
        law = read_controller({"controller": {**controller, "sign": "u = +K y"}}, problem)
        closed = Interconnection(problem, law).close(G, every, Exact).explicit()
    except (FormatError, IllPosed) as error:
        return str(error)
    parts = closed.A, closed.B, closed.C, closed.D
    if closed.states > 2 * MAX_STATES or any(np.abs(M.to_float()).max() > 1e100 for M in parts):
        return "the closed loop is too large for a proof"
    return StateSpaceLoop((1,) * size, None, *parts, dead_times=tuple(L for _, L in lines))


def _blocks(
    transfer: Transfer, lines: list[tuple[int, float]], at_input: bool, sign: int
) -> dict[str, Exact]:
    """Each signal is a row in (x, w, u). The perturbations come first in w and z, then the lines.

    A channel adds w to its signal z. The measurement is ``sign`` times the plant's output.
    """
    (outputs, inputs), states = transfer.delays.shape, len(transfer.poles)
    loops = inputs if at_input else outputs
    ends = np.cumsum([states, loops, len(lines), inputs])
    x, added, late, u = np.split(np.eye(ends[-1], dtype=int).astype(object), ends[:-1])
    applied = u + added if at_input else u
    rates: list[Matrix] = []
    y = np.zeros((outputs, ends[-1]), object)
    for index, (num, den, delay) in enumerate(transfer.elements):
        i, j = divmod(index, inputs)
        driving = applied[j] + late[lines.index((j, delay))] if delay else applied[j]
        # With den(s) v = driving, the states are v and its lower derivatives.
        own = x[len(rates) : len(rates) + len(den) - 1]
        highest = (driving - _combined(den[:0:-1], own)) / rational(den[0])
        derivatives = np.vstack([own, highest])
        rates += list(derivatives[1:])
        y[i] += sign * _combined(num[::-1], derivatives)
    z = np.vstack([u if at_input else y, applied[[j for j, _ in lines]]])
    rows = (np.array(rates), z, y if at_input else y + added)
    names = (("A", "B1", "B2"), ("C1", "D11", "D12"), ("C2", "D21", "D22"))
    return {"E": Exact.eye(states)} | {
        name: Exact(block)
        for row, group in zip(rows, names, strict=True)
        for name, block in zip(group, np.hsplit(row, ends[[0, 2]]), strict=True)
    }


def _combined(weights: Matrix, signals: Matrix) -> Any:
    return sum(signal * rational(weight) for weight, signal in zip(weights, signals, strict=False))
