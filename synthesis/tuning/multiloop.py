"""The ``dri-simc`` and ``dri-imc`` methods."""

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.iterative.recipes.multiloop import imc, simc, tune_loops
from lmisyn.problems.controllers.pid_response import PidLaw
from lmisyn.problems.errors import InputError
from lmisyn.problems.io import PlantLike

from .process import Pairing, filter_time, for_each_loop, load_process, paired_inputs
from .result import Tuning


def tune_multiloop(
    plant: PlantLike,
    *,
    method: str,
    pairing: Pairing = "auto",
    closed_loop_time: ArrayLike | None = None,
    tau: float | None = None,
) -> Tuning:
    """One SIMC or IMC PID a loop, detuned by the dynamic relative interaction."""
    process, tau, times = load_process(plant), filter_time(tau), None
    outputs, inputs = process.shape
    if closed_loop_time is not None:
        times = for_each_loop("closed_loop_time", closed_loop_time, outputs, above=0)
    if ruled_out := Tuning._ruled_out(method, process):
        return ruled_out
    paired, notes = paired_inputs(process, pairing)
    G = process.columns(paired)
    try:
        loops = tune_loops(G, simc if method == "dri-simc" else imc, times)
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
    return Tuning._of(method, process, PidLaw(gains, tau), loops=summaries, notes=notes)
