"""Dominant poles for one loop: the choice of form, model and poles."""

from dataclasses import dataclass, field, replace

import numpy as np

from lmisyn.problems.controllers.pid_response import NoController, PidLaw
from lmisyn.problems.errors import InputError
from lmisyn.problems.models.process import Process
from lmisyn.problems.models.transfer import Element, TransferMatrix

from .dominant_pole import (
    PlacingFamily,
    approximate,
    cancelling,
    desired_pole,
    recommended_settling_time,
    rightmost_poles,
)
from .reduction import Lags, as_lags, first_order_model

_RINGING = 0.7  # damping, below which one lag is no model of the plant


@dataclass(frozen=True)
class PoleRequest:
    """What the user asks of one loop."""

    form: str
    dominance: float
    tau: float | None
    damping: float
    settling_time: float | None
    pole: complex | None
    kp: float | None


@dataclass(frozen=True)
class PlacedLoop:
    """One loop's controller, and the model and pole that it was made for."""

    form: str
    model: Element
    pole: complex
    law: PidLaw
    guarantee: dict[str, object] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def summary(self) -> dict[str, str]:
        return {"form": self.form, "model": f"{self.model:.4g}", "pole": f"{self.pole:.4g}"}


def placement_figures(g: Element, law: PidLaw, target: complex) -> dict[str, object]:
    """The rightmost poles that no zero cancels, the error E_P (6.2) and the dominance E_D (6.3)."""
    poles = rightmost_poles(g, law, abs(target))
    errors = np.abs(1 - np.array([target, target.conjugate()])[: len(poles)] / poles[:2])
    dominance = poles[2].real / poles[1].real if len(poles) > 2 else np.inf
    return {
        "poles": poles[:3].astype(complex),
        "error": errors.max(initial=0),
        "dominance": dominance,
    }


def place(g: Element, asked: PoleRequest) -> PlacedLoop:
    """The controller of the requested form for ``g``."""
    if asked.form == "auto":
        try:
            return place(g, replace(asked, form="guaranteed"))
        except NoController as reason:
            if not _settles(g):
                raise
            form = "oscillatory" if _rings(g) else "approximate"
            note = f"The {form} form is used, because {reason}."
            return replace(place(g, replace(asked, form=form)), notes=(note,))
    if asked.form == "guaranteed":
        return _guaranteed(g, _pole(g, asked), asked)
    model = _model(g, asked)
    pole = _pole(g, asked)
    recipe = approximate if asked.form == "approximate" else cancelling
    return PlacedLoop(asked.form, model.element, pole, recipe(model, pole, asked.tau))


def _settles(g: Element) -> bool:
    return Process(TransferMatrix(g)).stable


def _rings(g: Element) -> bool:
    return as_lags(g).damping < _RINGING


def _model(g: Element, asked: PoleRequest) -> Lags:
    if not _settles(g):
        raise InputError(
            "an unstable or integrating plant has no default poles and only the guaranteed form; "
            "give poles or settling_time"
        )
    second_order = asked.form == "oscillatory" or (asked.form == "guaranteed" and _rings(g))
    return as_lags(g) if second_order else first_order_model(g)


def _pole(g: Element, asked: PoleRequest) -> complex:
    if asked.pole is not None:
        return asked.pole
    time = asked.settling_time or recommended_settling_time(_model(g, asked), asked.damping)
    if not time:
        raise InputError("the plant is a constant gain; give poles or settling_time")
    return desired_pole(asked.damping, time)


def _guaranteed(g: Element, pole: complex, asked: PoleRequest) -> PlacedLoop:
    family, edge = PlacingFamily(g, pole, asked.tau), asked.dominance * pole.real
    intervals = family.intervals(edge)
    if not intervals:
        raise NoController(f"no Kp gives the poles {pole:.4g} a dominance of {asked.dominance:g}")
    kp = family.most_robust(intervals) if asked.kp is None else asked.kp
    for low, high in intervals:
        if low < kp < high:
            guarantee = {"dominance": asked.dominance, "kp_interval": [low, high]}
            return PlacedLoop("guaranteed", g, pole, family(kp), guarantee)
    spans = " or ".join(f"({low:.6g}, {high:.6g})" for low, high in intervals)
    raise NoController(f"the poles dominate for Kp in {spans}, not at {kp:g}")
