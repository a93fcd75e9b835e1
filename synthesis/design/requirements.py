"""What the options ask of the closed loop, as templates and as the claims of a document."""

from dataclasses import dataclass, replace
from typing import Any

from lmisyn.problems.errors import InputError, choice
from lmisyn.problems.io import match_keys, read_mapping
from lmisyn.problems.models.plant import Plant
from lmisyn.problems.templates import H2, Hinf, Peak, Poles, Template
from lmisyn.problems.templates.base import Norm

_NORMS = {norm.name: norm for norm in (H2, Hinf, Peak)}
_OBJECTIVES = ("stabilize", "decay", *_NORMS)


@dataclass(frozen=True)
class Requirements:
    """An ``objective`` with no level of its own, the ``level`` to stop at, and hard limits."""

    objective: Template | None
    level: float | None
    region: Poles
    limits: tuple[Template, ...]
    fastest: bool

    @classmethod
    def read(
        cls,
        plant: Plant,
        objective: Any,
        limits: Any,
        region: Poles,
        **selection: Any,
    ) -> "Requirements":
        """``selection`` holds the options ``level``, ``inputs`` and ``outputs``."""
        given = {name: value for name, value in selection.items() if value is not None}
        limits = tuple(map(_limit, _as_list(limits)))
        if objective is None:
            objective = "hinf" if plant.D11.size else "stabilize"
        if isinstance(objective, Poles):
            objective, limits = "stabilize", (objective, *limits)
        if not isinstance(objective, Template):
            if choice("objective", objective, _OBJECTIVES) not in _NORMS:
                for name in given:
                    advice = "; a decay rate is set by min_decay" * (name == "level")
                    raise InputError(f"objective {objective!r} takes no {name}{advice}")
                return cls(None, None, region, limits, objective == "decay")
            objective = _NORMS[objective]()
        objective = replace(objective, **given)
        return cls(replace(objective, level=None), objective.level, region, limits, False)

    @property
    def name(self) -> str:
        """The objective's name in a document."""
        if self.objective is None:
            return "stabilize"
        return self.objective.name if isinstance(self.objective, Norm) else "custom"

    @property
    def claimed(self) -> list[Template]:
        """One template for each claim. A norm's proof covers plain stability."""
        implied = isinstance(self.objective, Norm) and self.region == Poles()
        leading = [self.objective, None if implied else self.region]
        return [template for template in leading if template is not None] + list(self.limits)

    def claims(self, plant: Plant) -> list[dict[str, Any]]:
        return [(t._on(plant) if isinstance(t, Poles) else t)._claim() for t in self.claimed]


def _as_list(limits: Any) -> list[Any]:
    if limits is None:
        return []
    return list(limits) if isinstance(limits, list | tuple) else [limits]


def _limit(source: Any) -> Template:
    """A template, or a norm's from a mapping such as ``{"norm": "h2", "level": 2}``."""
    if isinstance(source, type):
        raise InputError(f"a limit must be an instance, such as {source.__name__}(1.5)")
    if not isinstance(source, Template):
        fields = match_keys(read_mapping(source), ("norm", "level", "inputs", "outputs"), "limit")
        source = _NORMS[choice("norm", fields.pop("norm", None), _NORMS)](**fields)
    if isinstance(source, Norm) and source.level is None:
        raise InputError(f"the {source.name} limit needs a level")
    return source
