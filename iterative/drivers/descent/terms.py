"""A problem's templates as measures of its closed loops, as far as they have formulas."""

import math
from dataclasses import dataclass

from lmisyn.problems.controllers.problem import Problem
from lmisyn.problems.templates import Hinf, Poles, Template

from .measures import (
    Measure,
    norm_of,
    region_ratio,
    response_energy,
    scaled_small_gain,
    time_constant,
)


@dataclass(frozen=True)
class Limit:
    """A measure on one model that must stay below ``level``.

    It reads the listed ``extras`` and then, for a robust limit, the fixed ``log_level``.
    """

    model: int
    measure: Measure
    level: float
    extras: tuple[int, ...] = ()
    log_level: float | None = None


class Terms:
    """The largest of the ``objectives`` is minimised, within the ``limits``.

    Some limits have ``extras``: logarithms of multipliers. With ``robust_level`` the objective is
    itself extra number 0. ``exact`` says whether every template is captured.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        uncertain = bool(problem.models[0].blocks)
        self.exact = problem.coupling == "separate" and not (problem.fastest and uncertain)
        self.robust_level = type(problem.objective) is Hinf and uncertain
        self.extras = int(self.robust_level)
        self.objectives: list[tuple[int, Measure]] = []
        self.limits: list[Limit] = []
        for index in range(len(problem.models)):
            for template in problem.templates:
                self._add(template, index)
        self.has_level = self.robust_level or bool(self.objectives)
        if not self.has_level:
            fallback = time_constant if problem.fastest else response_energy
            self.objectives = [(index, fallback) for index in range(len(problem.models))]

    def _add(self, template: Template, index: int) -> None:
        model, minimised = self.problem.models[index], template is self.problem.objective
        if model.blocks:
            own = tuple(range(self.extras, self.extras + len(model.blocks)))
            self.extras += len(own)
            if type(template) is Hinf:
                log_level = None if minimised else math.log(template.level or 1.0)
                measure = scaled_small_gain(template, model)
                self.limits.append(Limit(index, measure, 1.0, own + (0,) * minimised, log_level))
                return
            self.limits.append(Limit(index, scaled_small_gain(None, model), 1.0, own))
        if template == self.problem.stability:
            return
        nominal = region_ratio(template) if type(template) is Poles else norm_of(template, model)
        # With uncertain blocks this measures the nominal loop only.
        self.exact &= nominal is not None and not model.blocks
        if nominal is not None and minimised:
            self.objectives.append((index, nominal))
        elif nominal is not None:
            self.limits.append(Limit(index, nominal, template.level or 1.0))
