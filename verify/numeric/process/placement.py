"""Whether one loop's rightmost poles are those stated, and a placed pair dominates the rest."""

from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from lmisyn.verify.documents.fields import FormatError, Matrix, matrix
from lmisyn.verify.documents.parts import LoopController, Process
from lmisyn.verify.documents.tuning import Placement
from lmisyn.verify.verdict import Check

from .loop import FeedbackLoop
from .systems import Undecided

_RESIDUAL = 1e-6  # of 1 + G K at a pole
_NEAR = 1e-4  # relative distance from a pole
_CANCELLED = 100  # a loop gain below this, so near an open-loop pole, shows a zero there too


def target_pole(loop: FeedbackLoop, placement: Placement) -> complex:
    """The upper pole of the pair that was asked for."""
    [[real, imaginary]] = matrix([placement.pole], "pole", 1, 2)
    if (loop.outputs, loop.inputs) != (1, 1) or not real < 0 < imaginary:
        raise FormatError("a placement needs one loop and a pole in the upper left quadrant")
    return complex(real, imaginary)


def are_rightmost(loop: FeedbackLoop, poles: Matrix, scale: float) -> bool:
    """Whether these are closed-loop poles, in order, with none but cancelled ones further right."""
    distinct = len(set(poles)) == len(poles) > 0 and (np.diff(poles.real) <= 0).all()
    if not (distinct and np.abs(loop.return_difference(poles)).max() < _RESIDUAL):
        return False
    edge = poles[-1].real * (1 - 10 * _NEAR)
    opened = np.append(loop.plant.poles, loop.law.proper.poles)
    beside = opened[opened.real > edge] + _NEAR * scale
    cancelled = np.sum(np.abs(loop.return_difference(beside)) < _CANCELLED)
    with suppress(Undecided):  # as is a neutral chain, which has no rightmost pole
        return not np.sum(poles.real > edge) + cancelled < loop.roots_right_of(edge) < np.inf
    return True


def dominance_checks(plant: Process, pid: LoopController, placement: Placement) -> list[Check]:
    """The claims of a guaranteed placement: the pair is there, alone, all along the Kp interval."""
    pole = target_pole(loop := FeedbackLoop(plant, pid), placement)
    if placement.dominance is None:
        if placement.kp_interval is not None:
            raise FormatError("kp_interval needs a dominance")
        return []
    edge, miss = (
        placement.dominance * pole.real,
        abs(loop.return_difference(np.array([pole])).item()),
    )
    checks = [
        Check("poles placed", bool(miss < _RESIDUAL), f"|1 + G K| is {miss:.2g} at the pole"),
        Check("dominance", _pair_alone(loop, edge), f"no other pole may be right of {edge:.6g}"),
    ]
    if placement.kp_interval is not None:
        checks.append(_interval_check(plant, pid, placement.kp_interval, pole, edge))
    return checks


def _pair_alone(loop: FeedbackLoop, edge: float) -> bool:
    with suppress(Undecided):
        return loop.roots_right_of(edge) == 2
    return False


def _interval_check(
    plant: Process, pid: LoopController, ends: list[float | None], pole: complex, edge: float
) -> Check:
    if len(ends) != 2 or pid.type != "pid" or pid.lead_lag is not None:
        raise FormatError("kp_interval needs two ends and a PID")
    gains = np.array([pid.Kp, pid.Ki, pid.Kd], dtype=float).ravel()
    reach = 100 * np.abs(gains * [1, 1 / abs(pole), abs(pole)]).max()
    low = gains[0] - reach if ends[0] is None else ends[0]
    high = gains[0] + reach if ends[1] is None else ends[1]
    if not low <= gains[0] <= high:
        return Check("Kp interval", False, "it does not hold the controller's Kp")
    # The changes of gain that leave K(pole) as it is.
    terms = np.array([1, 1 / pole, pole / (np.max(pid.tau or 0) * pole + 1)])
    direction = np.cross(terms.real, terms.imag)
    for kp in low + (high - low) * np.linspace(0.001, 0.999, 11):
        Kp, Ki, Kd = (gains + (kp - gains[0]) * direction / direction[0]).reshape(3, 1, 1).tolist()
        if not _pair_alone(FeedbackLoop(plant, replace(pid, Kp=Kp, Ki=Ki, Kd=Kd)), edge):
            return Check("Kp interval", False, f"the pair does not dominate at Kp = {kp:.6g}")
    return Check("Kp interval", True, "the pair dominates at 11 gains from end to end")
