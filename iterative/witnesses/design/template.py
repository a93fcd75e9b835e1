"""Witnesses for a user's template: its inequalities, with values for all but the gain and level."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from lmisyn.iterative.drivers.lmi.analysis import centred, lowest_level, lyapunov_point
from lmisyn.iterative.drivers.lmi.bmi import Bmi, Point, TooLarge, at
from lmisyn.iterative.drivers.lmi.step import Goal
from lmisyn.iterative.drivers.run import Run
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.problems.templates import Template

from .coefficients import Coefficients, DeliveredLoop, Unprovable

Inequalities = list[dict[str, Any]]  # as a file holds them

_ROOM = (1e-3, 1e-2, 0.1, 1.0, 1e2, 1e5)  # relative, of a bound above the least level
_STARTS = (2.0, 1.001, 1e2, 1e5)  # multiples of a level that is known or asked for
_RECENTRINGS = 4
_LOWEST = Goal("level", 1e-4)  # with hardly any cost on the size of P
_ZERO = 1e-9  # a level; a solver does not resolve less


def objective_witnesses(
    loop: DeliveredLoop, template: Template, reached: float, ceiling: float, run: Run
) -> Iterator[tuple[float, Inequalities]]:
    """Ever looser bounds up to ``ceiling``. The search has ``reached`` a level, by its own word."""
    found = _coefficients(loop, template)
    if (least := _least(found.bmi, max(reached, _ZERO), run)) is None:
        return
    step = max(abs(least.x[0]), _ZERO)
    # Six digits are printed, and what holds at one level need not hold just above it.
    bounds = (min(float(f"{least.x[0] + room * step:.6g}"), ceiling) for room in _ROOM)
    for bound in dict.fromkeys(bounds):
        if (point := _holding(found.bmi, least, bound, run)) is not None:
            yield bound, _evaluated(found, point)


def limit_witnesses(loop: DeliveredLoop, template: Template, run: Run) -> Iterator[Inequalities]:
    """The inequalities at the template's own level, if it has one."""
    found = _coefficients(loop, template, is_limit=True)
    bmi, level = found.bmi, template.level or 0.0
    if (point := _holding(bmi, lyapunov_point(bmi, np.zeros(0)), level, run)) is not None:
        yield _evaluated(found, point)
    least = _least(bmi, level, run) if bmi.has_level else None
    if least is not None and (point := _holding(bmi, least, level, run)) is not None:
        yield _evaluated(found, point)


def _coefficients(loop: DeliveredLoop, template: Template, is_limit: bool = False) -> Coefficients:
    try:
        # A limit may have no level, or one that must be a number to keep it affine.
        with suppress(*[InputError] * is_limit):
            return Coefficients(loop, template, has_level=True)
        return Coefficients(loop, template, has_level=False)
    except TooLarge:
        raise Unprovable("its semidefinite program is too large") from None
    except Unprovable:
        raise
    except Exception as error:  # a user's code, on plants that the search did not show it
        raise Unprovable(f"it fails on a nearby plant ({error!r})") from error


def _holding(bmi: Bmi, point: Point, level: float, run: Run) -> Point | None:
    """A point well inside the inequalities at this level."""
    point = replace(point, x=np.r_[level, point.x[1:]]) if bmi.has_level else point
    for _ in range(_RECENTRINGS):
        if bmi.holds(point := centred(bmi, point, run)):
            return point
    return None


def _least(bmi: Bmi, guess: float, run: Run) -> Point | None:
    start = lyapunov_point(bmi, np.zeros(0))
    for factor in _STARTS:
        if (point := _holding(bmi, start, factor * guess, run)) is not None:
            return lowest_level(bmi, lowest_level(bmi, point, run), run, _LOWEST)
    return None


def _evaluated(found: Coefficients, point: Point) -> Inequalities:
    bmi = found.bmi
    x = np.r_[0.0, point.x[1:]] if bmi.has_level else point.x

    def split(name: str, M: Matrix) -> dict[str, Matrix]:
        parts = {name: at(M, x)} | _present(**{f"{name}_per_level": M[1] * bmi.has_level})
        return {k: (part + part.T) / 2 if name == "psi" else part for k, part in parts.items()}

    stored: Inequalities = [
        {"name": "P is positive", **split("psi", -P), "margin": np.zeros(P.shape[1])}
        for P in bmi.lyapunov
    ]
    for c, margin in zip(bmi.constraints, found.margins(point), strict=True):
        models = (bmi.models[index] for index in c.models)
        terms = [
            {**split("U", U), "V": V, **_present(D22=model.plant.D22, offset=model.offset)}
            for (U, V), model in zip(c.form.terms, models, strict=True)
        ]
        stored.append(
            {"name": c.form.name, **split("psi", c.form.psi), "terms": terms, "margin": margin}
        )
    return stored


def _present(**parts: Matrix) -> dict[str, Matrix]:
    return {name: M for name, M in parts.items() if M.any()}
