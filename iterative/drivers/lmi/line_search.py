"""Lengthen a step of stabilisation. With the gain fixed, the best α and P need no program."""

import math
from dataclasses import replace

import numpy as np
import scipy.linalg
from scipy.optimize import brentq

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.model import ModelLoop
from lmisyn.problems.templates.measuring import TINY, Gramians

from .bmi import Bmi, Point
from .step import Goal

_DOUBLINGS = 8
_LOG_LEADS, _ACCURACY = (-25.0, 15.0), 1e-5  # of the shift beyond the worst pole
_INSIDE = 1 - 10 * _ACCURACY  # so that the inequality holds although the shift is inexact


def lengthened(bmi: Bmi, theta: Matrix, earlier: list[Matrix], goal: Goal) -> Point | None:
    """The best point on the rays from ``earlier`` gains through θ, in steps that double.

    The ray from the gain before the last follows a narrow valley, as in parallel tangents.
    """
    if (best := _settled(bmi, theta)) is None:
        return None
    score = goal.score(bmi, best)
    for origin in earlier:
        step = best.theta - origin
        for _ in range(_DOUBLINGS):
            far = _settled(bmi, bmi.gains.clipped(best.theta + step))
            if far is None or (new := goal.score(bmi, far)) >= score:
                break
            best, score, step = far, new, 2 * step
    return replace(best, alpha=bmi.least_alpha(best))


def _settled(bmi: Bmi, theta: Matrix) -> Point | None:
    """The point with the least smoothed α that this gain allows."""
    try:
        loops = [ModelLoop(model, bmi.gains.gain(theta)) for model in bmi.reduced]
        shifts, Ps = zip(*(_smoothed_abscissa(loop, bmi.smoothing) for loop in loops), strict=True)
        return bmi.point(list(Ps), theta, max(shifts) * (1 if loops[0].sampled else 2))
    except (np.linalg.LinAlgError, ValueError):  # ill posed, or beyond the range of shifts
        return None


def _smoothed_abscissa(loop: ModelLoop, smoothing: float) -> tuple[float, Matrix]:
    """The shift at which the Lyapunov matrix for the weight I has a mean eigenvalue of 1/ε."""
    identity, (T, Z) = np.eye(loop.n), scipy.linalg.schur(loop.blocks[0])

    def solution(log_lead: float) -> Matrix:
        shift = loop.abscissa + math.exp(log_lead)
        if loop.sampled:
            return Gramians(T / (1 + shift), sampled=True).solve(identity, dual=True)
        shifted = T - shift * identity
        P, scale, _ = scipy.linalg.lapack.dtrsyl(shifted, shifted, -identity, trana="T")
        return P / scale

    def excess(log_lead: float) -> float:
        radius = 1 + loop.abscissa + math.exp(log_lead) if loop.sampled else 1
        mean = abs(solution(log_lead).trace()) / loop.n
        return math.log(mean * smoothing / (radius * _INSIDE) + TINY)

    log_lead = brentq(excess, *_LOG_LEADS, xtol=_ACCURACY)
    P = Z @ solution(log_lead) @ Z.T
    return loop.abscissa + math.exp(log_lead), P * loop.n / np.trace(P)
