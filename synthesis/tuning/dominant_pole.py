"""The ``dominant-pole`` method."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.iterative.recipes.decoupling import decoupled_pid
from lmisyn.iterative.recipes.placement import PoleRequest, place, placement_figures
from lmisyn.problems.controllers.pid_response import NoController, PidLaw
from lmisyn.problems.errors import InputError, choice, number
from lmisyn.problems.io import PlantLike
from lmisyn.problems.models.process import Process

from .process import Pairing, filter_time, for_each_loop, load_process, paired_inputs
from .result import Tuning

_METHOD = "dominant-pole"
Form = Literal["auto", "guaranteed", "approximate", "positive", "oscillatory"]


def tune_dominant_pole(
    plant: PlantLike,
    *,
    form: Form = "auto",
    damping: ArrayLike | None = None,
    settling_time: ArrayLike | None = None,
    poles: ArrayLike | None = None,
    dominance: float | None = None,
    kp: ArrayLike | None = None,
    pairing: Pairing = "auto",
    tau: float | None = None,
) -> Tuning:
    """A PID that makes a chosen pair of poles dominate; behind a decoupler for several loops."""
    process, tau = load_process(plant), filter_time(tau)
    outputs, inputs = process.shape
    if choice("form", form, get_args(Form)) == "auto" and (kp is not None or dominance is not None):
        form = "guaranteed"
    if form != "guaranteed" and (kp is not None or dominance is not None):
        raise InputError(f"kp and dominance belong to the guaranteed form, not the {form} one")
    if form == "positive" and tau is not None:
        raise InputError("the positive form chooses its own filter, so it takes no tau")
    if poles is not None and (damping is not None or settling_time is not None):
        raise InputError("give either poles, or damping and settling_time")
    dominance = number("dominance", 3 if dominance is None else dominance, above=1)
    dampings = for_each_loop("damping", 0.7 if damping is None else damping, outputs, above=0)
    if max(dampings) >= 1:
        raise InputError("damping must be below 1, for a complex pair of poles")
    none = [None] * outputs
    times = (
        none
        if settling_time is None
        else for_each_loop("settling_time", settling_time, outputs, above=0)
    )
    pairs = none if poles is None else _upper_poles(poles, outputs)
    kps = none if kp is None else for_each_loop("kp", kp, outputs)
    requests = [
        PoleRequest(form, dominance, tau, dampings[i], times[i], pairs[i], kps[i])
        for i in range(outputs)
    ]
    if ruled_out := Tuning._ruled_out(_METHOD, process):
        return ruled_out
    if inputs != outputs:
        raise InputError("the dominant-pole method needs as many inputs as outputs")
    if outputs > 1 and not process.stable:
        raise InputError("the decoupler needs a stable plant; the lmi method has no such limit")
    paired, notes = paired_inputs(process, pairing)
    if outputs == 1:
        return _one_loop(process, requests[0])
    # A decoupled loop is far from low order, so either way of fitting it may fail.
    results = (_decoupled(process, paired, requests, notes, by_step) for by_step in (True, False))
    return min(results, key=lambda r: (r.peaks["S"] if r.peaks else np.inf, r.controller is None))


def _one_loop(process: Process, asked: PoleRequest) -> Tuning:
    g = process.columns([0])[0, 0]
    try:
        loop = place(g, asked)
    except NoController as reason:
        return Tuning._of(_METHOD, process, None, notes=[f"No placement: {reason}."])
    return Tuning._of(
        _METHOD,
        process,
        replace(loop.law, gains=loop.law.gains.reshape(3, 1, 1)),
        placement={"pole": loop.pole, **loop.guarantee},
        placed=placement_figures(g, loop.law, loop.pole),
        loops=[{"input": 0, **loop.summary()}],
        notes=loop.notes,
    )


def _decoupled(
    process: Process,
    paired: list[int],
    requests: list[PoleRequest],
    notes: list[str],
    by_step: bool,
) -> Tuning:
    gains = np.zeros((3, *process.shape))
    try:
        loops, gains[:, paired] = decoupled_pid(process.columns(paired), requests, by_step)
    except NoController as reason:
        return Tuning._of(_METHOD, process, None, notes=[*notes, f"No placement: {reason}."])
    notes = [*notes, "The poles are placed for the decoupled models, not for the whole loop."]
    notes += dict.fromkeys(note for loop in loops for note in loop.notes)
    summaries = [
        {"input": k, **loop.summary(), "Kp": loop.law.gains[0], **loop.guarantee}
        for k, loop in zip(paired, loops, strict=True)
    ]
    law = PidLaw(gains, requests[0].tau)
    return Tuning._of(_METHOD, process, law, placement=None, loops=summaries, notes=notes)


def _upper_poles(poles: ArrayLike, loops: int) -> list[complex]:
    try:
        given = np.array(poles, dtype=complex).ravel().tolist()
    except (TypeError, ValueError) as error:
        raise InputError("poles must be complex numbers, as in -0.6+0.6j") from error
    if not all(np.isfinite(pole) and pole.real < 0 and pole.imag for pole in given):
        raise InputError("poles must be stable and complex, as in -0.6+0.6j")
    upper = [
        complex(p.real, abs(p.imag)) for p in given if p.imag > 0 or p.conjugate() not in given
    ]
    if len(upper) not in (1, loops):
        raise InputError(f"poles takes one pair, or one for each of the {loops} loops")
    return upper * (loops // len(upper))
