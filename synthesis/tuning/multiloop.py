"""The ``dri-simc`` and ``dri-imc`` methods."""

from typing import Any

import numpy as np

from lmisyn.iterative.recipes.multiloop import Rule, imc, simc, tune_loops
from lmisyn.problems.errors import InputError

from .controller import pid_fields
from .process import Process, filter_time, for_each_loop
from .result import Tuning


def tune_dri_simc(
    plant: Any, *, pairing: Any = "auto", closed_loop_time: Any = None, tau: float | None = None
) -> Tuning:
    """One SIMC PID a loop, detuned by the dynamic relative interaction.

    Args:
        plant: Any source that ``load_plant`` takes.
        pairing: The input for each output; ``auto`` takes the least interaction.
        closed_loop_time: τ_C, for all loops or for each; by default the loop's equivalent delay.
        tau: The derivative filter; by default there is none.
    """
    return _tuned("dri-simc", simc, Process(plant), pairing, closed_loop_time, filter_time(tau))


def tune_dri_imc(
    plant: Any, *, pairing: Any = "auto", closed_loop_time: Any = None, tau: float | None = None
) -> Tuning:
    """As ``tune_dri_simc``, with the IMC rule."""
    return _tuned("dri-imc", imc, Process(plant), pairing, closed_loop_time, filter_time(tau))


def _tuned(
    method: str, rule: Rule, process: Process, pairing: Any, times: Any, tau: float | None
) -> Tuning:
    outputs, inputs = process.shape
    if times is not None:
        times = for_each_loop("closed_loop_time", times, outputs, above=0)
    if ruled_out := Tuning._ruled_out(method, process):
        return ruled_out
    paired, notes = process.paired(pairing)
    G = process.columns(paired)
    try:
        loops = tune_loops(G, rule, times)
    except np.linalg.LinAlgError as error:
        raise InputError("the interaction is infinite at a loop's crossover") from error
    gains = np.zeros((3, inputs, outputs))
    gains[:, paired, range(outputs)] = np.transpose([loop.gains for loop in loops])
    notes += [
        f"G[{i}][{paired[i]}] is tuned as {loop.model.element:.4g}."
        for i, loop in enumerate(loops)
        if len(G[i, i].num) > 1 or len(G[i, i].den) != len(loop.model.element.den)
    ]
    summaries = [
        {
            "input": k,
            "equivalent_model": f"{loop.equivalent.element:.5g}",
            "closed_loop_time": loop.closed_loop_time,
        }
        for k, loop in zip(paired, loops, strict=True)
    ]
    return Tuning._of(method, process, pid_fields(gains, tau), loops=summaries, notes=notes)
