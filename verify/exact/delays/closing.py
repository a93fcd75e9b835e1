"""The loop that a margins document is about, closed from the user's own data."""

from collections.abc import Sequence

import numpy as np

from lmisyn.verify.documents.design_problem import Blocks, Requirement
from lmisyn.verify.documents.fields import FormatError, Matrix
from lmisyn.verify.exact.closed_loop import ClosedLoop, Interconnection
from lmisyn.verify.exact.matrix import Exact, Reading

from .loop import ExactLoop

MAX_STATES = 400
MAX_CHANNELS = 12
MAX_SIGNALS = 60  # delayed signals in all: the sum of the ranks of the A_k
MAX_DEAD_TIMES = 4  # each one triples the work of a proof
MAX_PROCESS_STATES = 60

Element = tuple[Matrix, Matrix, float]  # numerator, denominator and dead time


def limit(what: str, count: int, most: int) -> None:
    if not 1 <= count <= most:
        raise FormatError(f"margins are found for 1 to {most} {what}, not {count}")


def of_delay_system(A: Matrix, delayed: Sequence[Matrix], read: Reading) -> ExactLoop:
    """Each A_k is factored as B_k C_k, with C_k its reduced row echelon form.

    The doubles' C_k serves for any reading that it fits, so that one witness can serve both.
    """
    lefts, rights = [], []
    for k, values in enumerate(delayed, start=1):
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
    whole = read(A) + B @ C, B, C, Exact.zeros(size, size)
    return ExactLoop(widths, tuple(range(size)), None, whole)


def broken_at(plant: Blocks, at_input: bool) -> Blocks:
    """``plant`` with a disturbance w added to u or to y, and z that signal before the sum."""
    (n, inputs), outputs = plant["B2"].shape, len(plant["C2"])
    if at_input:
        zero, one = np.zeros((inputs, n)), np.eye(inputs)
        added = {"B1": plant["B2"], "D21": plant["D22"], "C1": zero, "D12": one}
    else:
        zero, one = np.zeros((n, outputs)), np.eye(outputs)
        added = {"B1": zero, "D21": one, "C1": plant["C2"], "D12": plant["D22"]}
    return {**plant, **added, "D11": 0 * one}


def closed(link: Interconnection, read: Reading) -> ClosedLoop:
    """From every w to every z."""
    [plant] = link.problem.vertices
    every = tuple(range(plant["D11"].shape[0]))
    return link.close(plant, Requirement(0, "hinf", None, every, every), read).explicit()


def delay_lines(elements: Sequence[Element], inputs: int) -> list[tuple[int, float]]:
    """Each input with each dead time that it meets."""
    return sorted({(index % inputs, g[2]) for index, g in enumerate(elements) if g[2]})


def process_blocks(
    elements: Sequence[Element], inputs: int, at_input: bool, sign: int, read: Reading
) -> Blocks:
    """A transfer matrix, row by row, with the perturbations and then the delay lines in w and z.

    Every element keeps its own states. That can only add modes, so their stability is sufficient.
    Each signal is a row in (x, w, u). The measurement is ``sign`` times the plant's output.
    """
    lines, outputs = delay_lines(elements, inputs), len(elements) // inputs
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
