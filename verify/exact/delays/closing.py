"""The loop that a margins document is about, closed from the user's own data."""

from collections.abc import Callable, Sequence

import numpy as np

from lmisyn.verify.documents.design_problem import (
    Blocks,
    Problem,
    Requirement,
    controller_of,
    problem_of,
)
from lmisyn.verify.documents.fields import SIGN, FormatError, Matrix, matrix
from lmisyn.verify.documents.margins import DelaySystem
from lmisyn.verify.documents.parts import LoopController, Process
from lmisyn.verify.exact.closed_loop import Interconnection
from lmisyn.verify.exact.matrix import AnyMatrix, Exact, Reading, read_as_typed

from .loop import ExactLoop

MAX_STATES = 400
MAX_CHANNELS = 12
MAX_SIGNALS = 60  # delayed signals in all: the sum of the ranks of the A_k
MAX_DEAD_TIMES = 4  # each one triples the work of a proof
MAX_PROCESS_STATES = 60
LARGEST_ENTRY = 1e100

Element = tuple[Matrix, Matrix, float]  # numerator, denominator and dead time


def limit(what: str, count: int, most: int) -> None:
    if not 1 <= count <= most:
        raise FormatError(f"margins are found for 1 to {most} {what}, not {count}")


def doubles_of(whole: Sequence[AnyMatrix]) -> list[Matrix]:
    """A closed loop's matrices, rounded. Those whose products could overflow are refused."""
    parts = [M.to_float() for M in whole]
    if not all(np.abs(M).max(initial=0) < LARGEST_ENTRY for M in parts):
        raise FormatError(f"the closed loop has entries beyond {LARGEST_ENTRY:g}")
    return parts


def both_readings(close: Callable[[Reading], ExactLoop]) -> list[ExactLoop]:
    """The loop of the doubles, and that of the numbers as typed if it differs."""
    doubles, typed = close(Exact), close(read_as_typed)
    return [doubles] if doubles.whole == typed.whole else [doubles, typed]


def terms_of(system: DelaySystem) -> list[Matrix]:
    """A, and then each A_k."""
    limit("states", n := len(system.A), MAX_STATES)
    limit("delays", len(system.Ad), MAX_CHANNELS)
    return [matrix(M, f"A{k or ''}", n, n) for k, M in enumerate([system.A, *system.Ad])]


def of_delay_system(terms: Sequence[Matrix], read: Reading) -> ExactLoop:
    """Each A_k is factored as B_k C_k, with C_k its reduced row echelon form.

    The doubles' C_k serves for any reading that it fits, so that one witness can serve both.
    """
    lefts, rights = [], []
    for k, values in enumerate(terms[1:], start=1):
        if not values.any():
            raise FormatError(f"A{k} is zero, so its delay acts on nothing")
        limit("delayed signals", int(np.linalg.matrix_rank(values)), MAX_SIGNALS)
        term = read(values)
        for factored in (Exact(values), term):
            echelon, rank = factored.flint.rref()
            right = Exact(echelon)[:rank, :]
            left = term[:, list((right.entries() != 0).argmax(axis=1))]
            if left @ right == term:
                break
        lefts.append(left)
        rights.append(right)
    widths = tuple(C.shape[0] for C in rights)
    limit("delayed signals", size := sum(widths), MAX_SIGNALS)
    B, C = Exact.block([lefts]), Exact.block([[right] for right in rights])
    whole = read(terms[0]) + B @ C, B, C, Exact.zeros(size, size)
    return ExactLoop(widths, tuple(range(size)), None, whole)


def broken_loop(plant: Process, law: LoopController | None, at_input: bool) -> Interconnection:
    """A state-space plant under ``law`` or unit feedback, with a perturbation in each loop."""
    problem = problem_of(plant)
    G = _broken_at(problem.vertices[0], at_input)
    outputs, inputs = G["D22"].shape
    if law is None:
        if inputs != outputs:
            raise FormatError(
                f"unit feedback needs a square loop, but this one has {inputs} inputs "
                f"and {outputs} outputs"
            )
        law = LoopController("static", K=(-np.eye(inputs)).tolist())
    if law.lead_lag is not None or law.sign == SIGN:
        raise FormatError("the controller of a state-space plant has u = +K y, and no 'lead_lag'")
    link = Interconnection(Problem([G], problem.dt), controller_of(law, problem))
    limit("loops", len(G["D11"]), MAX_CHANNELS)
    limit("states", len(G["A"]) + link.controller_states, MAX_STATES)
    return link


def _broken_at(plant: Blocks, at_input: bool) -> Blocks:
    """``plant`` with a disturbance w added to u or to y, and z that signal before the sum."""
    (n, inputs), outputs = plant["B2"].shape, len(plant["C2"])
    if at_input:
        zero, one = np.zeros((inputs, n)), np.eye(inputs)
        added = {"B1": plant["B2"], "D21": plant["D22"], "C1": zero, "D12": one}
    else:
        zero, one = np.zeros((n, outputs)), np.eye(outputs)
        added = {"B1": zero, "D21": one, "C1": plant["C2"], "D12": plant["D22"]}
    return {**plant, **added, "D11": 0 * one}


def closed(link: Interconnection, read: Reading) -> tuple[AnyMatrix, ...]:
    """A, B, C and D from every w to every z."""
    [plant] = link.problem.vertices
    every = tuple(range(plant["D11"].shape[0]))
    loop = link.close(plant, Requirement(0, "hinf", None, every, every), read).explicit()
    return loop.A, loop.B, loop.C, loop.D


def of_link(link: Interconnection, read: Reading, dead_times: Sequence[float] = ()) -> ExactLoop:
    """One channel for each w, except the last ones, which are the lines of the ``dead_times``."""
    whole = closed(link, read)
    size = whole[3].shape[0] - len(dead_times)
    return ExactLoop((1,) * size, tuple(range(size)), link.problem.dt, whole, tuple(dead_times))


def of_process(
    elements: Sequence[Element],
    inputs: int,
    law: LoopController | None,
    at_input: bool,
    read: Reading,
) -> ExactLoop:
    """A transfer matrix with dead times, given row by row, under ``law`` or unit feedback."""
    sign = -1 if law is None or law.sign == SIGN else 1
    law = law or LoopController("static", K=np.eye(inputs).tolist())
    if law.lead_lag is not None:
        raise FormatError("a proof takes no lead-lag")
    problem = Problem([_process_blocks(elements, inputs, at_input, sign, read)])
    link = Interconnection(problem, controller_of(law, problem))
    loop = of_link(link, read, [delay for _, delay in _delay_lines(elements, inputs)])
    limit("closed-loop states with a proof", loop.states, 2 * MAX_PROCESS_STATES)
    doubles_of(loop.whole)
    return loop


def _delay_lines(elements: Sequence[Element], inputs: int) -> list[tuple[int, float]]:
    """Each input with each dead time that it meets."""
    return sorted({(index % inputs, g[2]) for index, g in enumerate(elements) if g[2]})


def _process_blocks(
    elements: Sequence[Element], inputs: int, at_input: bool, sign: int, read: Reading
) -> Blocks:
    """A transfer matrix, row by row, with the perturbations and then the delay lines in w and z.

    Every element keeps its own states. That can only add modes, so their stability is sufficient.
    Each signal is a row in (x, w, u). The measurement is ``sign`` times the plant's output.
    """
    lines, outputs = _delay_lines(elements, inputs), len(elements) // inputs
    states = sum(len(den) - 1 for _, den, _ in elements)
    if len(lines) > MAX_DEAD_TIMES or not 1 <= states <= MAX_PROCESS_STATES:
        raise FormatError(
            f"a proof takes up to {MAX_DEAD_TIMES} dead times and 1 to {MAX_PROCESS_STATES} poles"
        )
    ends = np.cumsum([states, inputs if at_input else outputs, len(lines), inputs])
    x, added, late, u = np.split(np.eye(ends[-1], dtype=int).astype(object), ends[:-1])
    applied = u + added if at_input else u
    rates: list[Matrix] = []
    y = np.zeros((outputs, ends[-1]), object)
    for index, (*polynomials, delay) in enumerate(elements):
        i, j = divmod(index, inputs)
        num, den = (read(p).entries()[0, ::-1] for p in polynomials)
        driving = applied[j] + late[lines.index((j, delay))] if delay else applied[j]
        # With den(s) v = driving, the states are v and its lower derivatives.
        own = x[len(rates) : len(rates) + len(den) - 1]
        derivatives = np.vstack([own, (driving - den[:-1] @ own) / den[-1]])
        rates += list(derivatives[1:])
        y[i] += sign * num @ derivatives[: len(num)]
    z = np.vstack([u if at_input else y, applied[[j for j, _ in lines]]])
    rows = (np.array(rates), z, y if at_input else y + added)
    names = (("A", "B1", "B2"), ("C1", "D11", "D12"), ("C2", "D21", "D22"))
    return {"E": Exact.eye(states)} | {
        name: Exact(block)
        for row, group in zip(rows, names, strict=True)
        for name, block in zip(group, np.hsplit(row, ends[[0, 2]]), strict=True)
    }
