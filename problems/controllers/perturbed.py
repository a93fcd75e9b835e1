"""Requirements on true delays, and the channels that perturbations open in the plants."""

from dataclasses import replace

from lmisyn.problems.errors import InputError
from lmisyn.problems.models.delay_system import DelayedTerms, as_delays
from lmisyn.problems.templates import Hinf, Poles, Template
from lmisyn.problems.templates.perturbation import Perturbation
from lmisyn.problems.templates.requirements import Requirements

from .plants import Plants


def on_true_delays(asked: Requirements, terms: DelayedTerms | None) -> Requirements:
    """What is asked of a plant with delays: each H∞ norm, and stability, for all of them."""
    if terms is None:
        return asked
    from lmisyn.problems.templates.delay import Delays  # loads PICOS, which a descent never needs

    given = [template for template in asked.templates if isinstance(template, Delays)]
    if not given and terms.longest is None:
        raise InputError("a plant with Ad or Bd needs 'delays', the longest that each may be")
    cover = given[0] if given else Delays(terms.longest, rate=terms.rate)

    def delayed(template: Template) -> Template:
        if type(template) is Hinf:
            level, inputs, outputs = template.level, template.inputs, template.outputs
            template._parts(terms.present)
            template = replace(cover, level=level, inputs=inputs, outputs=outputs)
        if isinstance(template, Delays):
            longest = as_delays(template.longest, len(terms.Ad))
            rate = terms.rate if template.rate is None else template.rate
            return replace(template, longest=longest, rate=rate)
        if asked.fastest or template != Poles():
            what = (
                "a limit on the poles" if isinstance(template, Poles) else type(template).__name__
            )
            raise InputError(f"a plant with Ad or Bd takes stabilize and hinf, but not {what}")
        return template

    objective = asked.objective and delayed(asked.objective)
    limits = [*map(delayed, (Poles(), *asked.limits))]
    bare = delayed(replace(cover, level=None, inputs=None, outputs=None))
    if objective or any(limit.level for limit in limits):  # a bound on the gain implies stability
        is_implied = any(type(template) is Hinf for template in asked.templates)
        limits = [limit for limit in limits if not (is_implied and limit == bare)]
    else:
        limits.append(bare)
    return replace(asked, objective=objective, limits=tuple(dict.fromkeys(limits)))


def opened(plants: Plants, asked: Requirements, has_errors: bool) -> tuple[Plants, Requirements]:
    """The plants with a channel for each perturbation, and requirements that pick their own."""
    names = [type(t).__name__ for t in asked.templates if isinstance(t, Perturbation)]
    if not names:
        return plants, asked
    if has_errors or plants.is_hull:
        raise InputError(
            f"{names[0]} cannot be combined with uncertainty, gain_error or a hull of plants; "
            "it takes a list of plants with cover 'listed'"
        )
    vertices, templates, (nz, nw) = plants.vertices, [], plants.first.D11.shape
    for template in asked.templates:
        template._parts(plants.first)  # a fault is told in the user's own w and z
        has_gain = template is asked.objective or template.level is not None
        if isinstance(template, Perturbation):
            template._require_gain(plants.first, has_gain)
        if nz and nw and (has_gain or not isinstance(template, Poles | Perturbation)):
            selected = template.inputs or range(nw), template.outputs or range(nz)
            template = replace(template, inputs=selected[0], outputs=selected[1])
        if isinstance(template, Perturbation):
            each = [template._opened(plant, plants.terms) for plant in vertices]
            vertices, template = [plant for plant, _ in each], each[0][1]
        templates.append(template)
    objective = asked.objective and templates.pop(0)
    asked = replace(asked, objective=objective, limits=tuple(templates))
    return replace(plants, vertices=vertices), asked
