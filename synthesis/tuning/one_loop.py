"""Dominant poles for one loop: the choice of form, model and poles."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lmisyn.iterative.recipes.dominant_pole import (
    NoPlacement,
    Placed,
    PlacingFamily,
    approximate,
    cancelling,
    desired_pole,
    recommended_settling_time,
)
from lmisyn.iterative.recipes.reduction import Lags, as_lags, first_order_model
from lmisyn.problems.errors import InputError
from lmisyn.problems.models.transfer import Element, TransferMatrix
from lmisyn.synthesis.results.output import plain
from lmisyn.verify.numeric.process.loop import Loop
from lmisyn.verify.numeric.process.placement import pair_alone

from .controller import pid_fields


@dataclass(frozen=True)
class Wish:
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
    placed: Placed
    guarantee: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def summary(self) -> dict[str, Any]:
        return {"form": self.form, "model": f"{self.model:.4g}", "pole": f"{self.pole:.4g}"}


def single_pid(placed: Placed) -> dict[str, Any]:
    """The ``controller`` of a document."""
    return pid_fields(placed.gains.reshape(3, 1, 1), placed.tau, lead_lag=placed.lead_lag)


def place(g: Element, wish: Wish) -> PlacedLoop:
    """The controller of the wished form for ``g``."""
    if wish.form == "auto":
        try:
            return place(g, replace(wish, form="guaranteed"))
        except NoPlacement as reason:
            if not _settles(g):
                raise
            form = "oscillatory" if _rings(g) else "approximate"
            note = f"The {form} form is used, because {reason}."
            return replace(place(g, replace(wish, form=form)), notes=(note,))
    if wish.form == "guaranteed":
        return _guaranteed(g, _pole(g, wish), wish)
    model = _model(g, wish)
    pole = _pole(g, wish)
    recipe = approximate if wish.form == "approximate" else cancelling
    return PlacedLoop(wish.form, model.element, pole, recipe(model, pole, wish.tau))


def _settles(g: Element) -> bool:
    return bool((g.poles.real < -1e-9 * np.abs(g.poles)).all())


def _rings(g: Element) -> bool:
    return as_lags(g).damping < 0.7


def _model(g: Element, wish: Wish) -> Lags:
    if not _settles(g):
        raise InputError(
            "an unstable or integrating plant has no default poles and only the guaranteed form; "
            "give poles or settling_time"
        )
    second_order = wish.form == "oscillatory" or (wish.form == "guaranteed" and _rings(g))
    return as_lags(g) if second_order else first_order_model(g)


def _pole(g: Element, wish: Wish) -> complex:
    if wish.pole is not None:
        return wish.pole
    time = wish.settling_time or recommended_settling_time(_model(g, wish), wish.damping)
    if not time:
        raise InputError("the plant is a constant gain; give poles or settling_time")
    return desired_pole(wish.damping, time)


def _guaranteed(g: Element, pole: complex, wish: Wish) -> PlacedLoop:
    family, edge = PlacingFamily(g, pole, wish.tau), wish.dominance * pole.real
    plant = TransferMatrix(g).to_dict()
    intervals = family.intervals(
        edge, lambda placed: pair_alone(Loop(plant, plain(single_pid(placed))), edge)
    )
    if not intervals:
        raise NoPlacement(f"no Kp gives the poles {pole:.4g} a dominance of {wish.dominance:g}")
    kp = family.most_robust(intervals) if wish.kp is None else wish.kp
    for low, high in intervals:
        if low < kp < high:
            guarantee = {"dominance": wish.dominance, "kp_interval": [low, high]}
            return PlacedLoop("guaranteed", g, pole, family(kp), guarantee)
    spans = " or ".join(f"({low:.6g}, {high:.6g})" for low, high in intervals)
    raise NoPlacement(f"the poles dominate for Kp in {spans}, not at {kp:g}")
