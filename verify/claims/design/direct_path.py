"""Tell a direct path that makes an H2 norm infinite from what rounding left of a cancellation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lmisyn.verify.documents.design_problem import Requirement
from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.closed_loop import ClosedLoop, IllPosed
from lmisyn.verify.numeric.norms import System
from lmisyn.verify.numeric.rounded import Rounded
from lmisyn.verify.verdict import Check

from .loops import DesignLoops, claim_of

_SHAKE, _CANCELLED = 1e-12, 1e-9


def direct_path_checks(design: DesignLoops, requirement: Requirement) -> Iterator[Check]:
    """A failed check if w reaches z at once, by more than errors of 1e-9 in the data explain."""
    if not claim_of(requirement).needs_no_direct_path or design.problem.dt is not None:
        return
    random, controller = np.random.default_rng(0), design.link.controller

    def shaken(M: Matrix, size: Matrix) -> Matrix:
        return M + _SHAKE * size * random.normal(size=M.shape)

    # A search leaves noise in gains that should be zero, whereas a plant's zeros are exact.
    gains = {name: shaken(K, np.abs(K).max()) for name, K in controller.gains.items()}
    link = replace(design.link, controller=replace(controller, gains=gains))
    for plant, loop in zip(design.problem.vertices, design.loops(requirement), strict=True):
        if not (D := _direct(loop)).any():
            continue
        nearby = {name: M if name == "E" else shaken(M, M) for name, M in plant.items()}
        try:
            change = _direct(link.close(nearby, requirement, Rounded).explicit()) - D
        except IllPosed:
            continue
        if np.abs(D).max() > np.abs(change).max() * _CANCELLED / _SHAKE:
            yield Check("direct path", False, "w reaches z at once, so the norm is infinite")
            return


def _direct(loop: ClosedLoop) -> Matrix:
    return System.rounding(loop).D[len(loop.q_blocks) :, len(loop.p_blocks) :]
