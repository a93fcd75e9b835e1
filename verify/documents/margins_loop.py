"""The loop that a margins document is about, closed here from the user's own data."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from lmisyn.verify.exact.closed_loop import IllPosed, Interconnection
from lmisyn.verify.exact.delays.dead_times import realise
from lmisyn.verify.exact.limits import reason_to_round_loop
from lmisyn.verify.exact.matrix import Exact
from lmisyn.verify.numeric.delays.loop import DeadTimeLoop, Loop, StateSpaceLoop
from lmisyn.verify.numeric.process.loop import Loop as ProcessLoop
from lmisyn.verify.numeric.rounded import Rounded

from .design_problem import Requirement, read_controller, read_problem
from .fields import Document, FormatError, Matrix, field, matrix, scalar

MAX_STATES = 400
MAX_CHANNELS = 12
MAX_SIGNALS = 60  # delayed signals in all: the sum of the ranks of the A_k


def read_loop(document: Document) -> Loop:
    """The loop of ``system``, or of ``plant`` under ``controller`` or unit negative feedback."""
    _refuse(document, ("uncertainty", "gain_error"), "a margins result")
    if document.get("system") is not None:
        if any(document.get(key) is not None for key in ("plant", "controller", "at")):
            raise FormatError("a result is about either a delay system or a plant, not both")
        return _delay_system(field(document, "system"))
    plant, controller = field(document, "plant"), document.get("controller")
    if document.get("at", "input") not in ("input", "output"):
        raise FormatError("'at' must be 'input' or 'output'")
    at_input = document.get("at", "input") == "input"
    if "G" not in plant:
        return _state_space(plant, controller, at_input)
    _refuse(plant, sorted(plant.keys() - {"G"}), "a transfer matrix")
    process = ProcessLoop(plant, controller)
    channels = process.inputs if at_input else process.outputs
    _limit("loops", channels, MAX_CHANNELS)
    realised = realise(plant, controller, at_input)
    return DeadTimeLoop((1,) * channels, None, process, at_input, tuple(range(channels)), realised)


def read_ranges(value: Any, name: str, channels: int) -> Matrix:
    """One range of delays for each channel. A null upper end is unlimited."""
    if not isinstance(value, list) or len(value) != channels:
        raise FormatError(f"{name} must hold {channels} ranges")
    if not all(isinstance(pair, list) and len(pair) == 2 for pair in value):
        raise FormatError(f"each range of {name} must be [low, high]")
    box = np.array(
        [
            (scalar(low, name), math.inf if high is None else scalar(high, name))
            for low, high in value
        ]
    )
    if (box[:, 0] < 0).any() or (box[:, 0] > box[:, 1]).any():
        raise FormatError(f"each range of {name} must have 0 <= low <= high")
    return box


def _limit(what: str, count: int, most: int) -> None:
    if not 1 <= count <= most:
        raise FormatError(f"margins are found for 1 to {most} {what}, not {count}")


def _refuse(part: Document, keys: Iterable[str], owner: str) -> None:
    """A reader would take these for part of the loop, and the proofs would not."""
    for key in keys:
        if part.get(key) is not None:
            raise FormatError(f"{owner} cannot have {key!r:.60}")


def _require_in_range(parts: Iterable[Exact]) -> None:
    if not all(np.abs(M.to_float()).max() < 1e100 for M in parts):
        raise FormatError("the closed loop has entries beyond 1e100")


def _delay_system(system: Document) -> StateSpaceLoop:
    """Each A_k is factored exactly as B_k C_k, with C_k its reduced row echelon form."""
    _refuse(system, sorted(system.keys() - {"A", "Ad", "delays"}), "a delay system")
    states = len(field(system, "A", list))
    _limit("states", states, MAX_STATES)
    _limit("delays", len(field(system, "Ad", list)), MAX_CHANNELS)
    A = Exact(matrix(system["A"], "A", states, states))
    lefts, rights = [], []
    for k, rows in enumerate(system["Ad"], start=1):
        values = matrix(rows, f"A{k}", states, states)
        if not values.any():
            raise FormatError(f"A{k} is zero, so its delay acts on nothing")
        _limit("delayed signals", int(np.linalg.matrix_rank(values)), MAX_SIGNALS)
        echelon, rank = Exact(values).flint.rref()
        rights.append(Exact(echelon)[:rank, :])
        lefts.append(Exact(values)[:, list((rights[-1].entries() != 0).argmax(axis=1))])
    widths = tuple(C.shape[0] for C in rights)
    _limit("delayed signals", sum(widths), MAX_SIGNALS)
    B, C = Exact.block([lefts]), Exact.block([[right] for right in rights])
    A += B @ C
    _require_in_range((A, B, C))
    return StateSpaceLoop(widths, None, A, B, C, Exact.zeros(sum(widths), sum(widths)))


def _state_space(plant: Document, controller: Any, at_input: bool) -> StateSpaceLoop:
    """A disturbance w is added to u or to y, and z is that signal before the sum."""
    problem = read_problem({"plant": plant})
    if len(problem.vertices) > 1:
        raise FormatError("margins are found for one plant at a time")
    G = dict(problem.vertices[0])
    (states, inputs), outputs = G["B2"].shape, len(G["C2"])
    if controller is None:
        if inputs != outputs:
            raise FormatError(
                f"unit feedback needs a square loop, but this one has {inputs} inputs "
                f"and {outputs} outputs"
            )
        controller = {"type": "static", "K": (-np.eye(inputs)).tolist()}
    link = Interconnection(problem, read_controller({"controller": controller}, problem))
    _refuse(controller, ["lead_lag"], "the controller of a state-space plant")
    size = inputs if at_input else outputs
    _limit("loops", size, MAX_CHANNELS)
    _limit("states", states + link.controller_states, MAX_STATES)
    G["D11"] = np.zeros((size, size))
    if at_input:
        G |= {"B1": G["B2"], "D21": G["D22"], "C1": np.zeros((size, states)), "D12": np.eye(size)}
    else:
        G |= {"B1": np.zeros((states, size)), "D21": np.eye(size), "C1": G["C2"], "D12": G["D22"]}
    inexact = reason_to_round_loop(link)
    every = Requirement(0, "hinf", None, tuple(range(size)), tuple(range(size)))
    try:
        closed = link.close(G, every, Rounded if inexact else Exact).explicit()
    except IllPosed as error:
        where = "input" if at_input else "output"
        raise FormatError(f"the loop cannot be broken at the plant's {where}: {error}") from error
    _limit("states", closed.states, MAX_STATES)
    A, B, C, D = (
        Exact(M.to_float()) if inexact else M for M in (closed.A, closed.B, closed.C, closed.D)
    )
    _require_in_range((A, B, C, D))
    return StateSpaceLoop((1,) * size, problem.dt, A, B, C, D, inexact)
